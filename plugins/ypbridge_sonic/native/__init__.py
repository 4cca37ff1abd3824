"""SONiC's tables as they are: as `ypbridge-sonic` data, and in the shapes of sonic-gnmi."""
