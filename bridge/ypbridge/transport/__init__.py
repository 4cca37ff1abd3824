"""UDP-notif, UDP-notif over DTLS, and HTTPS-notif."""
