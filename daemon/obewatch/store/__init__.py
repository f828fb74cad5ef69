"""What must outlive the process: events, alarms, the outbox and raw records."""
