"""Commands with which a system operator creates and readmits supervisors."""
