"""Many runs: converge, compare, spectrum and reproduce. Every study is collective."""
