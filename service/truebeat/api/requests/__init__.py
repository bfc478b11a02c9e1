"""Reading a request: its body, its headers, and what they may hold."""
