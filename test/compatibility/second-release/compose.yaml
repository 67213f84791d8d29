admin:
  token: ${ADMIN_TOKEN}
