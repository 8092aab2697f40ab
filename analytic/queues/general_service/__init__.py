"""One server with any law of service, solved at the departures: M/G/1 and BMAP/G/1."""
