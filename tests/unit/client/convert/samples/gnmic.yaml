username: operator
password: s3cr3t-top
skip-verify: true

targets:
  leaf1:57400:
    password: s3cr3t-target
    subscriptions: [counters, links]
  leaf2:57400:

subscriptions:
  counters:
    paths:
      - /interfaces/interface/state/counters
    stream-mode: sample
    sample-interval: 1m30s
  links:
    paths:
      - /interfaces/interface[name=eth*]/state/oper-status
    stream-mode: on-change
    heartbeat-interval: 60s
  routing:
    paths:
      - /network-instances/network-instance/protocols/protocol/bgp
    stream-mode: on-change

outputs:
  metrics:
    type: influxdb
    token: s3cr3t-output
