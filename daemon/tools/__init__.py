"""What a person starts. Nothing that runs behind a motor imports it."""
