"""Consumers of the journal that pass events on: MQTT, webhooks and CAP."""
