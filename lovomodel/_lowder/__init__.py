"""The native engine: Algorithm 1 of Schwertner and Sobral, and what drives it."""
