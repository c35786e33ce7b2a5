"""What the portal and the admin site share: views, lists, forms, downloads and middleware."""
