"""Reads what a gnmic or Telegraf file asks of gNMI, and of which routers."""
