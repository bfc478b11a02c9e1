"""What every process needs: its settings, its log, its device and its event loop."""
