"""Scoring the engine on riders it has never seen. docs/accuracy.md gives the method."""
