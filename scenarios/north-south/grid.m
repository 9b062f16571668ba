function mpc = grid
% Two bidding zones, as areas 1 and 2. The wind at bus 1 reaches the border through lines inside the north.
mpc.version = '2';
mpc.baseMVA = 100;

%  bus  type  Pd   Qd  Gs  Bs  area  Vm  Va  baseKV  zone  Vmax  Vmin
mpc.bus = [
   1    2     50   0   0   0   1     1   0   380     1     1.1   0.9;
   2    3     250  0   0   0   1     1   0   380     1     1.1   0.9;
   3    2     200  0   0   0   1     1   0   380     1     1.1   0.9;
   4    2     400  0   0   0   2     1   0   380     1     1.1   0.9;
   5    2     300  0   0   0   2     1   0   380     1     1.1   0.9;
];

%  bus  Pg  Qg  Qmax  Qmin  Vg  mBase  status  Pmax  Pmin
mpc.gen = [
   1    400 0   300   -300  1   100    1       900   0;
   2    300 0   200   -200  1   100    1       400   150;
   3    0   0   150   -150  1   100    1       300   60;
   4    500 0   250   -250  1   100    1       500   100;
   5    0   0   150   -150  1   100    1       300   0;
];
mpc.gen_name = {'Wind'; 'Coal'; 'North_gas'; 'South_gas'; 'Peaker'};

%  from  to  r  x     b  rateA  rateB  rateC  ratio  angle  status  angmin  angmax
mpc.branch = [
   1     2   0  0.02  0  350    350    350    0      0      1       -360    360;
   1     3   0  0.03  0  300    300    300    0      0      1       -360    360;
   2     3   0  0.02  0  400    400    400    0      0      1       -360    360;
   2     4   0  0.04  0  300    300    300    0      0      1       -360    360;
   3     5   0  0.04  0  300    300    300    0      0      1       -360    360;
   4     5   0  0.02  0  400    400    400    0      0      1       -360    360;
];

%  model  startup  shutdown  n  $/MWh  $/h
mpc.gencost = [
   2      0        0         2  0      0;
   2      8000     0         2  30     500;
   2      3000     0         2  55     300;
   2      4000     0         2  60     400;
   2      0        0         2  110    0;
];
