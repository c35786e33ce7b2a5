"""The kinds of request about fees, invoices and waivers."""
