"""The weighted CUSUM of Sun, Kalbfleisch and Schaubel (2014)."""
