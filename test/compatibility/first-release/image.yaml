# The image's configuration. A file that replaces it needs this key too, or only the container reaches the admin port.
admin:
  host: 0.0.0.0
