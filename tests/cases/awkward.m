% Gaps in the bus numbers, a moved and turned reference, taps, phase shifters, shunts,
% an open line and an odd base.
mpc.version = '2';
mpc.baseMVA = 37;
mpc.bus = [
    70 1 11.1 3.7 0.74 1.85 1 1 10 220
    3 2 3.7 0 0 0 1 1 10 220
    501 3 0 0 0 0 1 1 10 220
    12 1 0 0 0 0 2 1 -20 20
    13 1 7.4 3.7 0 -1.11 2 1 -20 20
];
mpc.gen = [
    501 0 0 0 0 1.03 37 1
    3 11.1 0 0 0 1.01 37 1
];
mpc.branch = [
    501 70 0.01 0.08 0.04 0 0 0 0 0 1
    70 3 0.02 0.1 0.02 0 0 0 0 0 1
    3 501 0 0.12 0 0 0 0 1.02 -2 1
    70 12 0.004 0.09 0 0 0 0 0.97 30 1
    12 13 0.01 0.02 0 0 0 0 0 0 1
    3 70 0.02 0.1 0.02 0 0 0 0 0 0
];
