function mpc = grid
% Three buses in a lossless triangle of equal lines. Only line 1-3 has a rating.
mpc.version = '2';
mpc.baseMVA = 100;

%  bus  type  Pd   Qd  Gs  Bs  area  Vm  Va  baseKV  zone  Vmax  Vmin
mpc.bus = [
   1    3     0    0   0   0   1     1   0   230     1     1.1   0.9;
   2    2     0    0   0   0   1     1   0   230     1     1.1   0.9;
   3    1     150  0   0   0   1     1   0   230     1     1.1   0.9;
];

%  bus  Pg  Qg  Qmax  Qmin  Vg  mBase  status  Pmax  Pmin
mpc.gen = [
   1    90  0   100   -100  1   100    1       200   0;
   2    60  0   100   -100  1   100    1       200   0;
];

%  from  to  r  x    b  rateA  rateB  rateC  ratio  angle  status  angmin  angmax
mpc.branch = [
   1     2   0  0.1  0  0      0      0      0      0      1       -360    360;
   1     3   0  0.1  0  80     80     80     0      0      1       -360    360;
   2     3   0  0.1  0  0      0      0      0      0      1       -360    360;
];

%  model  startup  shutdown  n  $/MWh  $/h
mpc.gencost = [
   2      0        0         2  10     0;
   2      0        0         2  30     0;
];
