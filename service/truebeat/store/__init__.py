"""All that knows Redis: keys, codecs, scripts, leases and the embedded server."""
