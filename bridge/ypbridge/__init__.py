"""YANG Push Lite, gNMI and YANG-Push telemetry for Linux and SONiC routers."""
