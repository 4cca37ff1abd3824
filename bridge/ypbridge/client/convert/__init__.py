"""Turns the gNMI subscriptions of a gnmic or Telegraf file into Lite configuration."""
