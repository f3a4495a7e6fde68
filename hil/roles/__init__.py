"""The controller, the front end and the UE."""
