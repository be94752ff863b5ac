"""Routes an application's reads by freshd's table. See freshd.django."""
