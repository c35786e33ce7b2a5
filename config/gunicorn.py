wsgi_app = "config.wsgi"
workers = 2
threads = 8
timeout = 120
graceful_timeout = 5
preload_app = True
control_socket_disable = True
