"""The portal: the web site for participants."""
