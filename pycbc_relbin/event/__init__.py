"""From an event's name or time to a config that analyses it."""
