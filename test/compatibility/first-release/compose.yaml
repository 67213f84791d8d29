admin:
  host: 0.0.0.0
  token: ${ADMIN_TOKEN}
