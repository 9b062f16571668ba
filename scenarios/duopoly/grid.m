function mpc = grid
% One bus. Two generators with marginal costs of 10 and 40, and a load that pays 100 - MW.
mpc.version = '2';
mpc.baseMVA = 100;

%  bus  type  Pd  Qd  Gs  Bs  area  Vm  Va  baseKV  zone  Vmax  Vmin
mpc.bus = [
   1    3     0   0   0   0   1     1   0   230     1     1.1   0.9;
];

%  bus  Pg   Qg  Qmax  Qmin  Vg  mBase  status  Pmax  Pmin
mpc.gen = [
   1    40   0   50    -50   1   100    1       90    0;
   1    10   0   50    -50   1   100    1       70    0;
   1    -50  0   0     0     1   100    1       0     -100;
];

mpc.gen_name = {'North'; 'South'; 'Town'};

mpc.branch = [];

%  model  startup  shutdown  n  $/MW2h  $/MWh  $/h
mpc.gencost = [
   2      0        0         3  0       10     0;
   2      0        0         3  0       40     0;
   2      0        0         3  0.5     100    0;
];
