"""DAve-PG and the SPY family (Grishchenko, Iutzeler, Malick and Amini, 2018 and 2021)."""
