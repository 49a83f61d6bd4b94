"""The spatial inefficiency model of Belotti, Ilardi and Piano Mortari (BIP)."""
