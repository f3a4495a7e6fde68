"""What a user asks for: run, collect and replay."""
