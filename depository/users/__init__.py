"""Sign-in security: one mailbox for each person, password links and second factors."""
