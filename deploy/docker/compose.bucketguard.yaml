admin:
  token: ${ADMIN_TOKEN}
store:
  url: redis://:${STORE_PASSWORD}@valkey:6379
