"""Getting events to clients, by socket or by webhook."""
