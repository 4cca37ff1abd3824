# Every interface, every ten seconds and as it changes, to UDP port 10003.
datastore-telemetry:
  receivers:
    receiver:
      - name: noc
        encoding: json
        udp-notif-receiver:
          remote-address: 127.0.0.1
          remote-port: 10003
  subscriptions:
    subscription:
      - name: links
        target:
          path: /ietf-interfaces:interfaces/interface
        update-trigger:
          periodic:
            period: 10s
          on-change:
        receivers:
          - name: noc
