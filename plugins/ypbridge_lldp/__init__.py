"""LLDP neighbours, read from lldpd."""
