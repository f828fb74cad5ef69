"""Pages: alarms carried to people who are not looking at a screen."""
