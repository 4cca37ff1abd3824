# For ypbridge-sysrepo's maintainer scripts: where the service has its configuration.

file=/etc/ypbridge/config.json
hold=/etc/systemd/system/ypbridge.service.d/sysrepo.conf

is_on_hold() {
    [ "$(readlink $hold)" = /usr/share/ypbridge-sysrepo/on-hold.conf ]
}

# The administrator's own choice, if there is one. The options file outranks the drop-ins.
chosen_datastore() {
    grep -hs '^[^#;]*YPBRIDGE_DATASTORE=' "${hold%/*}"/*.conf /etc/default/ypbridge | tail -n 1
}

say() {
    printf 'ypbridge-sysrepo: %s\n' "$@" >&2
}
