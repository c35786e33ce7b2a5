"""The web pages: the participants' portal, the staff's admin site, and what both share."""
