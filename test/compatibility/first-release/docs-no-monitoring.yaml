policies:
  - name: stack-monitoring # last, so that it hides no other policy
