function mpc = sample_fields
% A MATPOWER case written by nlpipm.
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
	1	3	0	0	0	0	1	1	0	230	1	1	1;
	2	1	50	10	0	5	1	1	0	115	1	0.95	0.95;
	3	4	0	0	0	0	1	1	0	115	1	1.1	0.9;
];
mpc.gen = [1	0	0	90	-90	1	100	1	90	0];
mpc.branch = [1	2	0.01	0.1	0	0	0	0	1	0	1	-360	360];
mpc.gen_id = {'G1'};
mpc.load_shares = [2	0.2	0	0.4	1];
mpc.tap_control = [1	0.9	1.1	33];
mpc.shift_control = [1	-10	10	0];
mpc.switched_shunt = [2	5	1	3	5];
mpc.fused_buses = [3	2];
mpc.flow_limit = 'current';
mpc.objective_without_costs = 'losses';
mpc.opf_references = 'first';
