"""`truebeat demo`: rides streamed to the service through its public routes, with faults."""
