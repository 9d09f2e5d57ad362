"""Messages, socket options and the subscriber."""
