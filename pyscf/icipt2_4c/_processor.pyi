HAS_AVX2: int
