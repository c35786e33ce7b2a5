"""The daily timetable: its steps, and the scheduler that runs them."""
