admission: { heavy: off }
