"""Finds and repairs faulty heart-rate and power readings while a ride is still going.

The public surface is the `truebeat` command, the HTTP and WebSocket routes, and
`truebeat.client`. Every other module is internal.
"""
