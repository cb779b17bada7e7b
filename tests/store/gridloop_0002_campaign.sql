PRAGMA foreign_keys=OFF;
BEGIN TRANSACTION;
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO alembic_version VALUES('gridloop_0002');
CREATE TABLE runs (
	run_id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT, 
	token TEXT NOT NULL, 
	status TEXT NOT NULL, 
	reason TEXT, 
	scenario TEXT, 
	seed BIGINT, 
	steps INTEGER, 
	clock TEXT, 
	period_s DOUBLE, 
	case_name TEXT, 
	case_hash TEXT, 
	settings TEXT, 
	versions TEXT, 
	started_at TEXT, 
	ended_at TEXT, 
	owner TEXT, 
	host TEXT, 
	pid BIGINT, 
	heartbeat_s DOUBLE, 
	UNIQUE (token)
);
INSERT INTO runs VALUES(1,'9f557d371e7071f2','done',NULL,'paper',0,3,'lockstep',1.0,'case6ww','141a645a8e1e6af7c0576f4fdec763943618e0ad36d25d041c6aa9a52063ede3','{"format": 1, "description": "The 6-bus experiment of Wang, Kim and Giannakis", "case": "case6ww", "seed": 0, "steps": 3, "clock": {"mode": "lockstep", "period_s": 1.0}, "dynamics": {"model": "linear", "transition": [1, 1.05, 1.05, 1.05, 0.95, 0.95], "transitions": null, "initial": "random", "noise": "uniform", "noise_form": "polar", "sigma": 0.028867513459481287, "step_s": null, "start_hour": 0.0, "shape": null, "load_sigma": 0.01, "correlation_time_s": 3600.0, "common_share": 0.2, "profiles": null, "date_order": null, "renewables": []}, "meters": [{"kinds": ["p", "q"], "buses": null, "branches": [1, 2, 3, 4, 5, 6, 7], "end": "from", "share": 1.0, "share_seed": 0, "sigma": 0.028867513459481287, "accuracy_class": null, "rtu": null, "file": null}, {"kinds": ["vm2"], "buses": "all", "branches": null, "end": "from", "share": 1.0, "share_seed": 0, "sigma": 0.028867513459481287, "accuracy_class": null, "rtu": null, "file": null}], "noise": {"distribution": "uniform", "scale": 1.0}, "rtus": {"group": "substation", "scan_every": 1, "timeout_s": null, "switches": null}, "pmus": [], "devices": [], "controls": {"breakers": null, "taps": null, "generators": null}, "events": [], "faults": [], "links": [], "estimators": [{"method": "sdr-mhe", "plugin": null, "name": null}, {"method": "wls", "plugin": null, "name": null}]}','{"python": "3.11.7", "gridloop": "0.1.0", "numpy": "2.4.6", "scipy": "1.17.1", "numba": "0.68.1", "qdldl": "0.1.9.post1", "cvxpy": "1.9.4", "clarabel": "0.11.1", "pymodbus": "3.16.1", "simpy": "4.1.2"}','2026-12-19T19:58:00.131+00:00','2026-12-19T19:58:03.912+00:00','simulator','bench',1,1797710283.8666183947);
INSERT INTO runs VALUES(2,'72f61fcc0d93efde','done',NULL,'paper',0,2,'lockstep',1.0,'case6ww','141a645a8e1e6af7c0576f4fdec763943618e0ad36d25d041c6aa9a52063ede3','{"format": 1, "description": "The 6-bus experiment of Wang, Kim and Giannakis", "case": "case6ww", "seed": 0, "steps": 2, "clock": {"mode": "lockstep", "period_s": 1.0}, "dynamics": {"model": "linear", "transition": [1, 1.05, 1.05, 1.05, 0.95, 0.95], "transitions": null, "initial": "random", "noise": "uniform", "noise_form": "polar", "sigma": 0.028867513459481287, "step_s": null, "start_hour": 0.0, "shape": null, "load_sigma": 0.01, "correlation_time_s": 3600.0, "common_share": 0.2, "profiles": null, "date_order": null, "renewables": []}, "meters": [{"kinds": ["p", "q"], "buses": null, "branches": [1, 2, 3, 4, 5, 6, 7], "end": "from", "share": 1.0, "share_seed": 0, "sigma": 0.028867513459481287, "accuracy_class": null, "rtu": null, "file": null}, {"kinds": ["vm2"], "buses": "all", "branches": null, "end": "from", "share": 1.0, "share_seed": 0, "sigma": 0.028867513459481287, "accuracy_class": null, "rtu": null, "file": null}], "noise": {"distribution": "uniform", "scale": 1.0}, "rtus": {"group": "substation", "scan_every": 1, "timeout_s": null, "switches": null}, "pmus": [], "devices": [], "controls": {"breakers": null, "taps": null, "generators": null}, "events": [], "faults": [], "links": [], "estimators": [{"method": "wls", "plugin": null, "name": null}, {"method": "ekf", "plugin": null, "name": null}]}','{"python": "3.11.7", "gridloop": "0.1.0", "numpy": "2.4.6", "scipy": "1.17.1", "numba": "0.68.1", "qdldl": "0.1.9.post1", "cvxpy": "1.9.4", "clarabel": "0.11.1", "pymodbus": "3.16.1", "simpy": "4.1.2"}','2026-12-19T19:58:07.281+00:00','2026-12-19T19:58:08.334+00:00','campaign','bench',1,1797710288.3299875259);
INSERT INTO runs VALUES(3,'e9d992d2aa6d0bbb','done',NULL,'paper',0,2,'lockstep',1.0,'case6ww','141a645a8e1e6af7c0576f4fdec763943618e0ad36d25d041c6aa9a52063ede3','{"format": 1, "description": "The 6-bus experiment of Wang, Kim and Giannakis", "case": "case6ww", "seed": 0, "steps": 2, "clock": {"mode": "lockstep", "period_s": 1.0}, "dynamics": {"model": "linear", "transition": [1, 1.05, 1.05, 1.05, 0.95, 0.95], "transitions": null, "initial": "random", "noise": "uniform", "noise_form": "polar", "sigma": 0.028867513459481287, "step_s": null, "start_hour": 0.0, "shape": null, "load_sigma": 0.01, "correlation_time_s": 3600.0, "common_share": 0.2, "profiles": null, "date_order": null, "renewables": []}, "meters": [{"kinds": ["p", "q"], "buses": null, "branches": [1, 2, 3, 4, 5, 6, 7], "end": "from", "share": 1.0, "share_seed": 0, "sigma": 0.028867513459481287, "accuracy_class": null, "rtu": null, "file": null}, {"kinds": ["vm2"], "buses": "all", "branches": null, "end": "from", "share": 1.0, "share_seed": 0, "sigma": 0.028867513459481287, "accuracy_class": null, "rtu": null, "file": null}], "noise": {"distribution": "uniform", "scale": 2.0}, "rtus": {"group": "substation", "scan_every": 1, "timeout_s": null, "switches": null}, "pmus": [], "devices": [], "controls": {"breakers": null, "taps": null, "generators": null}, "events": [], "faults": [], "links": [], "estimators": [{"method": "wls", "plugin": null, "name": null}, {"method": "ekf", "plugin": null, "name": null}]}','{"python": "3.11.7", "gridloop": "0.1.0", "numpy": "2.4.6", "scipy": "1.17.1", "numba": "0.68.1", "qdldl": "0.1.9.post1", "cvxpy": "1.9.4", "clarabel": "0.11.1", "pymodbus": "3.16.1", "simpy": "4.1.2"}','2026-12-19T19:58:08.301+00:00','2026-12-19T19:58:08.340+00:00','campaign','bench',1,1797710288.3385109901);
INSERT INTO runs VALUES(4,'3e5318dd98cee05b','done',NULL,'paper',1,2,'lockstep',1.0,'case6ww','141a645a8e1e6af7c0576f4fdec763943618e0ad36d25d041c6aa9a52063ede3','{"format": 1, "description": "The 6-bus experiment of Wang, Kim and Giannakis", "case": "case6ww", "seed": 1, "steps": 2, "clock": {"mode": "lockstep", "period_s": 1.0}, "dynamics": {"model": "linear", "transition": [1, 1.05, 1.05, 1.05, 0.95, 0.95], "transitions": null, "initial": "random", "noise": "uniform", "noise_form": "polar", "sigma": 0.028867513459481287, "step_s": null, "start_hour": 0.0, "shape": null, "load_sigma": 0.01, "correlation_time_s": 3600.0, "common_share": 0.2, "profiles": null, "date_order": null, "renewables": []}, "meters": [{"kinds": ["p", "q"], "buses": null, "branches": [1, 2, 3, 4, 5, 6, 7], "end": "from", "share": 1.0, "share_seed": 0, "sigma": 0.028867513459481287, "accuracy_class": null, "rtu": null, "file": null}, {"kinds": ["vm2"], "buses": "all", "branches": null, "end": "from", "share": 1.0, "share_seed": 0, "sigma": 0.028867513459481287, "accuracy_class": null, "rtu": null, "file": null}], "noise": {"distribution": "uniform", "scale": 1.0}, "rtus": {"group": "substation", "scan_every": 1, "timeout_s": null, "switches": null}, "pmus": [], "devices": [], "controls": {"breakers": null, "taps": null, "generators": null}, "events": [], "faults": [], "links": [], "estimators": [{"method": "wls", "plugin": null, "name": null}, {"method": "ekf", "plugin": null, "name": null}]}','{"python": "3.11.7", "gridloop": "0.1.0", "numpy": "2.4.6", "scipy": "1.17.1", "numba": "0.68.1", "qdldl": "0.1.9.post1", "cvxpy": "1.9.4", "clarabel": "0.11.1", "pymodbus": "3.16.1", "simpy": "4.1.2"}','2026-12-19T19:58:08.337+00:00','2026-12-19T19:58:08.382+00:00','campaign','bench',1,1797710288.3762416839);
INSERT INTO runs VALUES(5,'5ca396ca692c8e49','done',NULL,'paper',1,2,'lockstep',1.0,'case6ww','141a645a8e1e6af7c0576f4fdec763943618e0ad36d25d041c6aa9a52063ede3','{"format": 1, "description": "The 6-bus experiment of Wang, Kim and Giannakis", "case": "case6ww", "seed": 1, "steps": 2, "clock": {"mode": "lockstep", "period_s": 1.0}, "dynamics": {"model": "linear", "transition": [1, 1.05, 1.05, 1.05, 0.95, 0.95], "transitions": null, "initial": "random", "noise": "uniform", "noise_form": "polar", "sigma": 0.028867513459481287, "step_s": null, "start_hour": 0.0, "shape": null, "load_sigma": 0.01, "correlation_time_s": 3600.0, "common_share": 0.2, "profiles": null, "date_order": null, "renewables": []}, "meters": [{"kinds": ["p", "q"], "buses": null, "branches": [1, 2, 3, 4, 5, 6, 7], "end": "from", "share": 1.0, "share_seed": 0, "sigma": 0.028867513459481287, "accuracy_class": null, "rtu": null, "file": null}, {"kinds": ["vm2"], "buses": "all", "branches": null, "end": "from", "share": 1.0, "share_seed": 0, "sigma": 0.028867513459481287, "accuracy_class": null, "rtu": null, "file": null}], "noise": {"distribution": "uniform", "scale": 2.0}, "rtus": {"group": "substation", "scan_every": 1, "timeout_s": null, "switches": null}, "pmus": [], "devices": [], "controls": {"breakers": null, "taps": null, "generators": null}, "events": [], "faults": [], "links": [], "estimators": [{"method": "wls", "plugin": null, "name": null}, {"method": "ekf", "plugin": null, "name": null}]}','{"python": "3.11.7", "gridloop": "0.1.0", "numpy": "2.4.6", "scipy": "1.17.1", "numba": "0.68.1", "qdldl": "0.1.9.post1", "cvxpy": "1.9.4", "clarabel": "0.11.1", "pymodbus": "3.16.1", "simpy": "4.1.2"}','2026-12-19T19:58:08.378+00:00','2026-12-19T19:58:08.419+00:00','campaign','bench',1,1797710288.4126584529);
CREATE TABLE meters (
	run_id INTEGER NOT NULL, 
	meter TEXT NOT NULL, 
	position INTEGER, 
	kind TEXT, 
	bus BIGINT, 
	branch INTEGER, 
	branch_end TEXT, 
	sigma DOUBLE, 
	device TEXT, 
	PRIMARY KEY (run_id, meter)
)
 WITHOUT ROWID

;
INSERT INTO meters VALUES(1,'p_branch1_from',0,'p',NULL,1,'from',0.028867513459481287246,'rtu1');
INSERT INTO meters VALUES(1,'p_branch2_from',2,'p',NULL,2,'from',0.028867513459481287246,'rtu1');
INSERT INTO meters VALUES(1,'p_branch3_from',4,'p',NULL,3,'from',0.028867513459481287246,'rtu1');
INSERT INTO meters VALUES(1,'p_branch4_from',6,'p',NULL,4,'from',0.028867513459481287246,'rtu2');
INSERT INTO meters VALUES(1,'p_branch5_from',8,'p',NULL,5,'from',0.028867513459481287246,'rtu2');
INSERT INTO meters VALUES(1,'p_branch6_from',10,'p',NULL,6,'from',0.028867513459481287246,'rtu2');
INSERT INTO meters VALUES(1,'p_branch7_from',12,'p',NULL,7,'from',0.028867513459481287246,'rtu2');
INSERT INTO meters VALUES(1,'q_branch1_from',1,'q',NULL,1,'from',0.028867513459481287246,'rtu1');
INSERT INTO meters VALUES(1,'q_branch2_from',3,'q',NULL,2,'from',0.028867513459481287246,'rtu1');
INSERT INTO meters VALUES(1,'q_branch3_from',5,'q',NULL,3,'from',0.028867513459481287246,'rtu1');
INSERT INTO meters VALUES(1,'q_branch4_from',7,'q',NULL,4,'from',0.028867513459481287246,'rtu2');
INSERT INTO meters VALUES(1,'q_branch5_from',9,'q',NULL,5,'from',0.028867513459481287246,'rtu2');
INSERT INTO meters VALUES(1,'q_branch6_from',11,'q',NULL,6,'from',0.028867513459481287246,'rtu2');
INSERT INTO meters VALUES(1,'q_branch7_from',13,'q',NULL,7,'from',0.028867513459481287246,'rtu2');
INSERT INTO meters VALUES(1,'vm2_bus1',14,'vm2',1,NULL,NULL,0.028867513459481287246,'rtu1');
INSERT INTO meters VALUES(1,'vm2_bus2',15,'vm2',2,NULL,NULL,0.028867513459481287246,'rtu2');
INSERT INTO meters VALUES(1,'vm2_bus3',16,'vm2',3,NULL,NULL,0.028867513459481287246,'rtu3');
INSERT INTO meters VALUES(1,'vm2_bus4',17,'vm2',4,NULL,NULL,0.028867513459481287246,'rtu4');
INSERT INTO meters VALUES(1,'vm2_bus5',18,'vm2',5,NULL,NULL,0.028867513459481287246,'rtu5');
INSERT INTO meters VALUES(1,'vm2_bus6',19,'vm2',6,NULL,NULL,0.028867513459481287246,'rtu6');
INSERT INTO meters VALUES(2,'p_branch1_from',0,'p',NULL,1,'from',0.028867513459481287246,'rtu1');
INSERT INTO meters VALUES(2,'p_branch2_from',2,'p',NULL,2,'from',0.028867513459481287246,'rtu1');
INSERT INTO meters VALUES(2,'p_branch3_from',4,'p',NULL,3,'from',0.028867513459481287246,'rtu1');
INSERT INTO meters VALUES(2,'p_branch4_from',6,'p',NULL,4,'from',0.028867513459481287246,'rtu2');
INSERT INTO meters VALUES(2,'p_branch5_from',8,'p',NULL,5,'from',0.028867513459481287246,'rtu2');
INSERT INTO meters VALUES(2,'p_branch6_from',10,'p',NULL,6,'from',0.028867513459481287246,'rtu2');
INSERT INTO meters VALUES(2,'p_branch7_from',12,'p',NULL,7,'from',0.028867513459481287246,'rtu2');
INSERT INTO meters VALUES(2,'q_branch1_from',1,'q',NULL,1,'from',0.028867513459481287246,'rtu1');
INSERT INTO meters VALUES(2,'q_branch2_from',3,'q',NULL,2,'from',0.028867513459481287246,'rtu1');
INSERT INTO meters VALUES(2,'q_branch3_from',5,'q',NULL,3,'from',0.028867513459481287246,'rtu1');
INSERT INTO meters VALUES(2,'q_branch4_from',7,'q',NULL,4,'from',0.028867513459481287246,'rtu2');
INSERT INTO meters VALUES(2,'q_branch5_from',9,'q',NULL,5,'from',0.028867513459481287246,'rtu2');
INSERT INTO meters VALUES(2,'q_branch6_from',11,'q',NULL,6,'from',0.028867513459481287246,'rtu2');
INSERT INTO meters VALUES(2,'q_branch7_from',13,'q',NULL,7,'from',0.028867513459481287246,'rtu2');
INSERT INTO meters VALUES(2,'vm2_bus1',14,'vm2',1,NULL,NULL,0.028867513459481287246,'rtu1');
INSERT INTO meters VALUES(2,'vm2_bus2',15,'vm2',2,NULL,NULL,0.028867513459481287246,'rtu2');
INSERT INTO meters VALUES(2,'vm2_bus3',16,'vm2',3,NULL,NULL,0.028867513459481287246,'rtu3');
INSERT INTO meters VALUES(2,'vm2_bus4',17,'vm2',4,NULL,NULL,0.028867513459481287246,'rtu4');
INSERT INTO meters VALUES(2,'vm2_bus5',18,'vm2',5,NULL,NULL,0.028867513459481287246,'rtu5');
INSERT INTO meters VALUES(2,'vm2_bus6',19,'vm2',6,NULL,NULL,0.028867513459481287246,'rtu6');
INSERT INTO meters VALUES(3,'p_branch1_from',0,'p',NULL,1,'from',0.057735026918962574493,'rtu1');
INSERT INTO meters VALUES(3,'p_branch2_from',2,'p',NULL,2,'from',0.057735026918962574493,'rtu1');
INSERT INTO meters VALUES(3,'p_branch3_from',4,'p',NULL,3,'from',0.057735026918962574493,'rtu1');
INSERT INTO meters VALUES(3,'p_branch4_from',6,'p',NULL,4,'from',0.057735026918962574493,'rtu2');
INSERT INTO meters VALUES(3,'p_branch5_from',8,'p',NULL,5,'from',0.057735026918962574493,'rtu2');
INSERT INTO meters VALUES(3,'p_branch6_from',10,'p',NULL,6,'from',0.057735026918962574493,'rtu2');
INSERT INTO meters VALUES(3,'p_branch7_from',12,'p',NULL,7,'from',0.057735026918962574493,'rtu2');
INSERT INTO meters VALUES(3,'q_branch1_from',1,'q',NULL,1,'from',0.057735026918962574493,'rtu1');
INSERT INTO meters VALUES(3,'q_branch2_from',3,'q',NULL,2,'from',0.057735026918962574493,'rtu1');
INSERT INTO meters VALUES(3,'q_branch3_from',5,'q',NULL,3,'from',0.057735026918962574493,'rtu1');
INSERT INTO meters VALUES(3,'q_branch4_from',7,'q',NULL,4,'from',0.057735026918962574493,'rtu2');
INSERT INTO meters VALUES(3,'q_branch5_from',9,'q',NULL,5,'from',0.057735026918962574493,'rtu2');
INSERT INTO meters VALUES(3,'q_branch6_from',11,'q',NULL,6,'from',0.057735026918962574493,'rtu2');
INSERT INTO meters VALUES(3,'q_branch7_from',13,'q',NULL,7,'from',0.057735026918962574493,'rtu2');
INSERT INTO meters VALUES(3,'vm2_bus1',14,'vm2',1,NULL,NULL,0.057735026918962574493,'rtu1');
INSERT INTO meters VALUES(3,'vm2_bus2',15,'vm2',2,NULL,NULL,0.057735026918962574493,'rtu2');
INSERT INTO meters VALUES(3,'vm2_bus3',16,'vm2',3,NULL,NULL,0.057735026918962574493,'rtu3');
INSERT INTO meters VALUES(3,'vm2_bus4',17,'vm2',4,NULL,NULL,0.057735026918962574493,'rtu4');
INSERT INTO meters VALUES(3,'vm2_bus5',18,'vm2',5,NULL,NULL,0.057735026918962574493,'rtu5');
INSERT INTO meters VALUES(3,'vm2_bus6',19,'vm2',6,NULL,NULL,0.057735026918962574493,'rtu6');
INSERT INTO meters VALUES(4,'p_branch1_from',0,'p',NULL,1,'from',0.028867513459481287246,'rtu1');
INSERT INTO meters VALUES(4,'p_branch2_from',2,'p',NULL,2,'from',0.028867513459481287246,'rtu1');
INSERT INTO meters VALUES(4,'p_branch3_from',4,'p',NULL,3,'from',0.028867513459481287246,'rtu1');
INSERT INTO meters VALUES(4,'p_branch4_from',6,'p',NULL,4,'from',0.028867513459481287246,'rtu2');
INSERT INTO meters VALUES(4,'p_branch5_from',8,'p',NULL,5,'from',0.028867513459481287246,'rtu2');
INSERT INTO meters VALUES(4,'p_branch6_from',10,'p',NULL,6,'from',0.028867513459481287246,'rtu2');
INSERT INTO meters VALUES(4,'p_branch7_from',12,'p',NULL,7,'from',0.028867513459481287246,'rtu2');
INSERT INTO meters VALUES(4,'q_branch1_from',1,'q',NULL,1,'from',0.028867513459481287246,'rtu1');
INSERT INTO meters VALUES(4,'q_branch2_from',3,'q',NULL,2,'from',0.028867513459481287246,'rtu1');
INSERT INTO meters VALUES(4,'q_branch3_from',5,'q',NULL,3,'from',0.028867513459481287246,'rtu1');
INSERT INTO meters VALUES(4,'q_branch4_from',7,'q',NULL,4,'from',0.028867513459481287246,'rtu2');
INSERT INTO meters VALUES(4,'q_branch5_from',9,'q',NULL,5,'from',0.028867513459481287246,'rtu2');
INSERT INTO meters VALUES(4,'q_branch6_from',11,'q',NULL,6,'from',0.028867513459481287246,'rtu2');
INSERT INTO meters VALUES(4,'q_branch7_from',13,'q',NULL,7,'from',0.028867513459481287246,'rtu2');
INSERT INTO meters VALUES(4,'vm2_bus1',14,'vm2',1,NULL,NULL,0.028867513459481287246,'rtu1');
INSERT INTO meters VALUES(4,'vm2_bus2',15,'vm2',2,NULL,NULL,0.028867513459481287246,'rtu2');
INSERT INTO meters VALUES(4,'vm2_bus3',16,'vm2',3,NULL,NULL,0.028867513459481287246,'rtu3');
INSERT INTO meters VALUES(4,'vm2_bus4',17,'vm2',4,NULL,NULL,0.028867513459481287246,'rtu4');
INSERT INTO meters VALUES(4,'vm2_bus5',18,'vm2',5,NULL,NULL,0.028867513459481287246,'rtu5');
INSERT INTO meters VALUES(4,'vm2_bus6',19,'vm2',6,NULL,NULL,0.028867513459481287246,'rtu6');
INSERT INTO meters VALUES(5,'p_branch1_from',0,'p',NULL,1,'from',0.057735026918962574493,'rtu1');
INSERT INTO meters VALUES(5,'p_branch2_from',2,'p',NULL,2,'from',0.057735026918962574493,'rtu1');
INSERT INTO meters VALUES(5,'p_branch3_from',4,'p',NULL,3,'from',0.057735026918962574493,'rtu1');
INSERT INTO meters VALUES(5,'p_branch4_from',6,'p',NULL,4,'from',0.057735026918962574493,'rtu2');
INSERT INTO meters VALUES(5,'p_branch5_from',8,'p',NULL,5,'from',0.057735026918962574493,'rtu2');
INSERT INTO meters VALUES(5,'p_branch6_from',10,'p',NULL,6,'from',0.057735026918962574493,'rtu2');
INSERT INTO meters VALUES(5,'p_branch7_from',12,'p',NULL,7,'from',0.057735026918962574493,'rtu2');
INSERT INTO meters VALUES(5,'q_branch1_from',1,'q',NULL,1,'from',0.057735026918962574493,'rtu1');
INSERT INTO meters VALUES(5,'q_branch2_from',3,'q',NULL,2,'from',0.057735026918962574493,'rtu1');
INSERT INTO meters VALUES(5,'q_branch3_from',5,'q',NULL,3,'from',0.057735026918962574493,'rtu1');
INSERT INTO meters VALUES(5,'q_branch4_from',7,'q',NULL,4,'from',0.057735026918962574493,'rtu2');
INSERT INTO meters VALUES(5,'q_branch5_from',9,'q',NULL,5,'from',0.057735026918962574493,'rtu2');
INSERT INTO meters VALUES(5,'q_branch6_from',11,'q',NULL,6,'from',0.057735026918962574493,'rtu2');
INSERT INTO meters VALUES(5,'q_branch7_from',13,'q',NULL,7,'from',0.057735026918962574493,'rtu2');
INSERT INTO meters VALUES(5,'vm2_bus1',14,'vm2',1,NULL,NULL,0.057735026918962574493,'rtu1');
INSERT INTO meters VALUES(5,'vm2_bus2',15,'vm2',2,NULL,NULL,0.057735026918962574493,'rtu2');
INSERT INTO meters VALUES(5,'vm2_bus3',16,'vm2',3,NULL,NULL,0.057735026918962574493,'rtu3');
INSERT INTO meters VALUES(5,'vm2_bus4',17,'vm2',4,NULL,NULL,0.057735026918962574493,'rtu4');
INSERT INTO meters VALUES(5,'vm2_bus5',18,'vm2',5,NULL,NULL,0.057735026918962574493,'rtu5');
INSERT INTO meters VALUES(5,'vm2_bus6',19,'vm2',6,NULL,NULL,0.057735026918962574493,'rtu6');
CREATE TABLE ticks (
	run_id INTEGER NOT NULL, 
	step INTEGER NOT NULL, 
	time_s DOUBLE, 
	overrun_ms DOUBLE, 
	PRIMARY KEY (run_id, step)
)
 WITHOUT ROWID

;
INSERT INTO ticks VALUES(1,0,1797710280.0,NULL);
INSERT INTO ticks VALUES(1,1,1797710281.0,NULL);
INSERT INTO ticks VALUES(1,2,1797710282.0,NULL);
INSERT INTO ticks VALUES(2,0,0.0,NULL);
INSERT INTO ticks VALUES(2,1,1.0,NULL);
INSERT INTO ticks VALUES(3,0,0.0,NULL);
INSERT INTO ticks VALUES(3,1,1.0,NULL);
INSERT INTO ticks VALUES(4,0,0.0,NULL);
INSERT INTO ticks VALUES(4,1,1.0,NULL);
INSERT INTO ticks VALUES(5,0,0.0,NULL);
INSERT INTO ticks VALUES(5,1,1.0,NULL);
CREATE TABLE truth (
	run_id INTEGER NOT NULL, 
	step INTEGER NOT NULL, 
	bus BIGINT NOT NULL, 
	v_re DOUBLE, 
	v_im DOUBLE, 
	PRIMARY KEY (run_id, step, bus)
)
 WITHOUT ROWID

;
INSERT INTO truth VALUES(1,0,1,0.94631203083452331004,0.0);
INSERT INTO truth VALUES(1,0,2,0.96048994875177962082,-0.48792789341174247486);
INSERT INTO truth VALUES(1,0,3,0.42941650212141418974,-0.76703886024215950367);
INSERT INTO truth VALUES(1,0,4,0.24667400126171842855,-0.85301300569427129794);
INSERT INTO truth VALUES(1,0,5,0.39781628845621191947,-1.2371388303759913718);
INSERT INTO truth VALUES(1,0,6,0.60198395006401972384,0.87031491592767251663);
INSERT INTO truth VALUES(1,1,1,0.91956941234509914639,-1.6445285073634160641e-20);
INSERT INTO truth VALUES(1,1,2,1.0038583896662927053,-0.51272541595997844776);
INSERT INTO truth VALUES(1,1,3,0.41777541406818846647,-0.80450085499222401264);
INSERT INTO truth VALUES(1,1,4,0.25611643050781834896,-0.89567184668112542755);
INSERT INTO truth VALUES(1,1,5,0.36706674091135571558,-1.1751621646523136011);
INSERT INTO truth VALUES(1,1,6,0.55736549418494529817,0.82696377452852820599);
INSERT INTO truth VALUES(1,2,1,0.96009855873219718258,-2.1481522559836639589e-20);
INSERT INTO truth VALUES(1,2,2,1.0974039751799540276,-0.53747765447624884505);
INSERT INTO truth VALUES(1,2,3,0.44468573421965151837,-0.84482656508220765889);
INSERT INTO truth VALUES(1,2,4,0.23511044787314874793,-0.9413082129370885509);
INSERT INTO truth VALUES(1,2,5,0.33731772860914555067,-1.1170287986294880067);
INSERT INTO truth VALUES(1,2,6,0.50257059105661017195,0.78538181193565992366);
INSERT INTO truth VALUES(2,0,1,0.94631203083452331004,0.0);
INSERT INTO truth VALUES(2,0,2,0.96048994875177962082,-0.48792789341174247486);
INSERT INTO truth VALUES(2,0,3,0.42941650212141418974,-0.76703886024215950367);
INSERT INTO truth VALUES(2,0,4,0.24667400126171842855,-0.85301300569427129794);
INSERT INTO truth VALUES(2,0,5,0.39781628845621191947,-1.2371388303759913718);
INSERT INTO truth VALUES(2,0,6,0.60198395006401972384,0.87031491592767251663);
INSERT INTO truth VALUES(2,1,1,0.91956941234509914639,-1.6445285073634160641e-20);
INSERT INTO truth VALUES(2,1,2,1.0038583896662927053,-0.51272541595997844776);
INSERT INTO truth VALUES(2,1,3,0.41777541406818846647,-0.80450085499222401264);
INSERT INTO truth VALUES(2,1,4,0.25611643050781834896,-0.89567184668112542755);
INSERT INTO truth VALUES(2,1,5,0.36706674091135571558,-1.1751621646523136011);
INSERT INTO truth VALUES(2,1,6,0.55736549418494529817,0.82696377452852820599);
INSERT INTO truth VALUES(3,0,1,0.94631203083452331004,0.0);
INSERT INTO truth VALUES(3,0,2,0.96048994875177962082,-0.48792789341174247486);
INSERT INTO truth VALUES(3,0,3,0.42941650212141418974,-0.76703886024215950367);
INSERT INTO truth VALUES(3,0,4,0.24667400126171842855,-0.85301300569427129794);
INSERT INTO truth VALUES(3,0,5,0.39781628845621191947,-1.2371388303759913718);
INSERT INTO truth VALUES(3,0,6,0.60198395006401972384,0.87031491592767251663);
INSERT INTO truth VALUES(3,1,1,0.91956941234509914639,-1.6445285073634160641e-20);
INSERT INTO truth VALUES(3,1,2,1.0038583896662927053,-0.51272541595997844776);
INSERT INTO truth VALUES(3,1,3,0.41777541406818846647,-0.80450085499222401264);
INSERT INTO truth VALUES(3,1,4,0.25611643050781834896,-0.89567184668112542755);
INSERT INTO truth VALUES(3,1,5,0.36706674091135571558,-1.1751621646523136011);
INSERT INTO truth VALUES(3,1,6,0.55736549418494529817,0.82696377452852820599);
INSERT INTO truth VALUES(4,0,1,0.96669812279141831279,0.0);
INSERT INTO truth VALUES(4,0,2,0.92961645194386111068,-0.47466294139224629589);
INSERT INTO truth VALUES(4,0,3,0.65402442751406753007,1.0192543202327131179);
INSERT INTO truth VALUES(4,0,4,0.94425408670921429088,0.44490648058303167156);
INSERT INTO truth VALUES(4,0,5,0.91586687350887319158,0.35574094267807554459);
INSERT INTO truth VALUES(4,0,6,0.53707794416526488667,0.92117648357923920254);
INSERT INTO truth VALUES(4,1,1,1.0095768817465635702,-7.232511565329572878e-20);
INSERT INTO truth VALUES(4,1,2,0.93114860553977440993,-0.49799883390007271266);
INSERT INTO truth VALUES(4,1,3,0.64084921572174891046,1.0711548800449273155);
INSERT INTO truth VALUES(4,1,4,0.94443035310892298195,0.46664113771884868642);
INSERT INTO truth VALUES(4,1,5,0.91393174809804234026,0.33786638110240191368);
INSERT INTO truth VALUES(4,1,6,0.46470364987562073899,0.87762448655956115661);
INSERT INTO truth VALUES(5,0,1,0.96669812279141831279,0.0);
INSERT INTO truth VALUES(5,0,2,0.92961645194386111068,-0.47466294139224629589);
INSERT INTO truth VALUES(5,0,3,0.65402442751406753007,1.0192543202327131179);
INSERT INTO truth VALUES(5,0,4,0.94425408670921429088,0.44490648058303167156);
INSERT INTO truth VALUES(5,0,5,0.91586687350887319158,0.35574094267807554459);
INSERT INTO truth VALUES(5,0,6,0.53707794416526488667,0.92117648357923920254);
INSERT INTO truth VALUES(5,1,1,1.0095768817465635702,-7.232511565329572878e-20);
INSERT INTO truth VALUES(5,1,2,0.93114860553977440993,-0.49799883390007271266);
INSERT INTO truth VALUES(5,1,3,0.64084921572174891046,1.0711548800449273155);
INSERT INTO truth VALUES(5,1,4,0.94443035310892298195,0.46664113771884868642);
INSERT INTO truth VALUES(5,1,5,0.91393174809804234026,0.33786638110240191368);
INSERT INTO truth VALUES(5,1,6,0.46470364987562073899,0.87762448655956115661);
CREATE TABLE events (
	run_id INTEGER NOT NULL, 
	step INTEGER NOT NULL, 
	position INTEGER NOT NULL, 
	action TEXT, 
	target TEXT, 
	value DOUBLE, 
	client TEXT, 
	PRIMARY KEY (run_id, step, position)
)
 WITHOUT ROWID

;
CREATE TABLE faults (
	run_id INTEGER NOT NULL, 
	step INTEGER NOT NULL, 
	target TEXT NOT NULL, 
	fault INTEGER NOT NULL, 
	kind TEXT, 
	sigmas DOUBLE, 
	PRIMARY KEY (run_id, step, target, fault)
)
 WITHOUT ROWID

;
CREATE TABLE link_faults (
	run_id INTEGER NOT NULL, 
	step INTEGER NOT NULL, 
	device TEXT NOT NULL, 
	kind TEXT NOT NULL, 
	PRIMARY KEY (run_id, step, device, kind)
)
 WITHOUT ROWID

;
CREATE TABLE scans (
	run_id INTEGER NOT NULL, 
	step INTEGER NOT NULL, 
	skipped INTEGER, 
	good INTEGER, 
	expected INTEGER, 
	PRIMARY KEY (run_id, step)
)
 WITHOUT ROWID

;
INSERT INTO scans VALUES(1,0,0,20,20);
INSERT INTO scans VALUES(1,1,0,20,20);
INSERT INTO scans VALUES(1,2,0,20,20);
INSERT INTO scans VALUES(2,0,0,20,20);
INSERT INTO scans VALUES(2,1,0,20,20);
INSERT INTO scans VALUES(3,0,0,20,20);
INSERT INTO scans VALUES(3,1,0,20,20);
INSERT INTO scans VALUES(4,0,0,20,20);
INSERT INTO scans VALUES(4,1,0,20,20);
INSERT INTO scans VALUES(5,0,0,20,20);
INSERT INTO scans VALUES(5,1,0,20,20);
CREATE TABLE measurements (
	run_id INTEGER NOT NULL, 
	step INTEGER NOT NULL, 
	meter TEXT NOT NULL, 
	value DOUBLE, 
	quality TEXT, 
	PRIMARY KEY (run_id, step, meter)
)
 WITHOUT ROWID

;
INSERT INTO measurements VALUES(1,0,'p_branch1_from',1.7795520019531250177,'good');
INSERT INTO measurements VALUES(1,0,'p_branch2_from',4.5851660156250000355,'good');
INSERT INTO measurements VALUES(1,0,'p_branch3_from',4.0460772705078129618,'good');
INSERT INTO measurements VALUES(1,0,'p_branch4_from',2.2754310607910155361,'good');
INSERT INTO measurements VALUES(1,0,'p_branch5_from',7.5928991699218748578,'good');
INSERT INTO measurements VALUES(1,0,'p_branch6_from',3.1720953369140625355,'good');
INSERT INTO measurements VALUES(1,0,'p_branch7_from',-3.4502761840820315164,'good');
INSERT INTO measurements VALUES(1,0,'q_branch1_from',-1.0319594573974608664,'good');
INSERT INTO measurements VALUES(1,0,'q_branch2_from',2.104421691894531321,'good');
INSERT INTO measurements VALUES(1,0,'q_branch3_from',0.66041122436523436167,'good');
INSERT INTO measurements VALUES(1,0,'q_branch4_from',0.98622085571289064276,'good');
INSERT INTO measurements VALUES(1,0,'q_branch5_from',1.2142227935791016779,'good');
INSERT INTO measurements VALUES(1,0,'q_branch6_from',-0.4985729217529297208,'good');
INSERT INTO measurements VALUES(1,0,'q_branch7_from',6.2353607177734380329,'good');
INSERT INTO measurements VALUES(1,0,'vm2_bus1',0.85636947660680518001,'good');
INSERT INTO measurements VALUES(1,0,'vm2_bus2',1.2063087783553874121,'good');
INSERT INTO measurements VALUES(1,0,'vm2_bus3',0.73084224362003769037,'good');
INSERT INTO measurements VALUES(1,0,'vm2_bus4',0.77781619210775043704,'good');
INSERT INTO measurements VALUES(1,0,'vm2_bus5',1.7117444470699432201,'good');
INSERT INTO measurements VALUES(1,0,'vm2_bus6',1.1643035946361057764,'good');
INSERT INTO measurements VALUES(1,1,'p_branch1_from',1.7258601379394531427,'good');
INSERT INTO measurements VALUES(1,1,'p_branch2_from',4.5929925537109372868,'good');
INSERT INTO measurements VALUES(1,1,'p_branch3_from',3.7861956787109374289,'good');
INSERT INTO measurements VALUES(1,1,'p_branch4_from',2.5892831420898438921,'good');
INSERT INTO measurements VALUES(1,1,'p_branch5_from',8.3220886230468753552,'good');
INSERT INTO measurements VALUES(1,1,'p_branch6_from',3.2517648315429688032,'good');
INSERT INTO measurements VALUES(1,1,'p_branch7_from',-3.1790435791015627664,'good');
INSERT INTO measurements VALUES(1,1,'q_branch1_from',-1.2679886627197265447,'good');
INSERT INTO measurements VALUES(1,1,'q_branch2_from',1.8484216308593750532,'good');
INSERT INTO measurements VALUES(1,1,'q_branch3_from',0.68518516540527341085,'good');
INSERT INTO measurements VALUES(1,1,'q_branch4_from',1.1563169860839843661,'good');
INSERT INTO measurements VALUES(1,1,'q_branch5_from',1.301067352294921875,'good');
INSERT INTO measurements VALUES(1,1,'q_branch6_from',-0.078469672203063972615,'good');
INSERT INTO measurements VALUES(1,1,'q_branch7_from',6.7922436523437497157,'good');
INSERT INTO measurements VALUES(1,1,'vm2_bus1',0.83555492379489593179,'good');
INSERT INTO measurements VALUES(1,1,'vm2_bus2',1.3176184428166350937,'good');
INSERT INTO measurements VALUES(1,1,'vm2_bus3',0.79673093395557648133,'good');
INSERT INTO measurements VALUES(1,1,'vm2_bus4',0.8233556090500944169,'good');
INSERT INTO measurements VALUES(1,1,'vm2_bus5',1.561692166824196537,'good');
INSERT INTO measurements VALUES(1,1,'vm2_bus6',1.0240936613894138229,'good');
INSERT INTO measurements VALUES(1,2,'p_branch1_from',1.8388819885253906427,'good');
INSERT INTO measurements VALUES(1,2,'p_branch2_from',5.0409963989257811078,'good');
INSERT INTO measurements VALUES(1,2,'p_branch3_from',3.852224426269531321,'good');
INSERT INTO measurements VALUES(1,2,'p_branch4_from',3.0292755126953125888,'good');
INSERT INTO measurements VALUES(1,2,'p_branch5_from',10.172499999999999431,'good');
INSERT INTO measurements VALUES(1,2,'p_branch6_from',3.626302795410156321,'good');
INSERT INTO measurements VALUES(1,2,'p_branch7_from',-2.8773214721679689631,'good');
INSERT INTO measurements VALUES(1,2,'q_branch1_from',-1.5467341613769531871,'good');
INSERT INTO measurements VALUES(1,2,'q_branch2_from',2.1715127563476563921,'good');
INSERT INTO measurements VALUES(1,2,'q_branch3_from',0.97068275451660157582,'good');
INSERT INTO measurements VALUES(1,2,'q_branch4_from',1.5580142211914063121,'good');
INSERT INTO measurements VALUES(1,2,'q_branch5_from',2.2222903442382810901,'good');
INSERT INTO measurements VALUES(1,2,'q_branch6_from',0.45355655670166017401,'good');
INSERT INTO measurements VALUES(1,2,'q_branch7_from',7.8433734130859376065,'good');
INSERT INTO measurements VALUES(1,2,'vm2_bus1',0.95039512937145553816,'good');
INSERT INTO measurements VALUES(1,2,'vm2_bus2',1.5324694293478260398,'good');
INSERT INTO measurements VALUES(1,2,'vm2_bus3',0.89728659617202255471,'good');
INSERT INTO measurements VALUES(1,2,'vm2_bus4',0.92847264886578440012,'good');
INSERT INTO measurements VALUES(1,2,'vm2_bus5',1.4084154950378071635,'good');
INSERT INTO measurements VALUES(1,2,'vm2_bus6',0.9180567698487711592,'good');
INSERT INTO measurements VALUES(2,0,'p_branch1_from',1.7795520019531250177,'good');
INSERT INTO measurements VALUES(2,0,'p_branch2_from',4.5851660156250000355,'good');
INSERT INTO measurements VALUES(2,0,'p_branch3_from',4.0460772705078129618,'good');
INSERT INTO measurements VALUES(2,0,'p_branch4_from',2.2754310607910155361,'good');
INSERT INTO measurements VALUES(2,0,'p_branch5_from',7.5928991699218748578,'good');
INSERT INTO measurements VALUES(2,0,'p_branch6_from',3.1720953369140625355,'good');
INSERT INTO measurements VALUES(2,0,'p_branch7_from',-3.4502761840820315164,'good');
INSERT INTO measurements VALUES(2,0,'q_branch1_from',-1.0319594573974608664,'good');
INSERT INTO measurements VALUES(2,0,'q_branch2_from',2.104421691894531321,'good');
INSERT INTO measurements VALUES(2,0,'q_branch3_from',0.66041122436523436167,'good');
INSERT INTO measurements VALUES(2,0,'q_branch4_from',0.98622085571289064276,'good');
INSERT INTO measurements VALUES(2,0,'q_branch5_from',1.2142227935791016779,'good');
INSERT INTO measurements VALUES(2,0,'q_branch6_from',-0.4985729217529297208,'good');
INSERT INTO measurements VALUES(2,0,'q_branch7_from',6.2353607177734380329,'good');
INSERT INTO measurements VALUES(2,0,'vm2_bus1',0.85636947660680518001,'good');
INSERT INTO measurements VALUES(2,0,'vm2_bus2',1.2063087783553874121,'good');
INSERT INTO measurements VALUES(2,0,'vm2_bus3',0.73084224362003769037,'good');
INSERT INTO measurements VALUES(2,0,'vm2_bus4',0.77781619210775043704,'good');
INSERT INTO measurements VALUES(2,0,'vm2_bus5',1.7117444470699432201,'good');
INSERT INTO measurements VALUES(2,0,'vm2_bus6',1.1643035946361057764,'good');
INSERT INTO measurements VALUES(2,1,'p_branch1_from',1.7258601379394531427,'good');
INSERT INTO measurements VALUES(2,1,'p_branch2_from',4.5929925537109372868,'good');
INSERT INTO measurements VALUES(2,1,'p_branch3_from',3.7861956787109374289,'good');
INSERT INTO measurements VALUES(2,1,'p_branch4_from',2.5892831420898438921,'good');
INSERT INTO measurements VALUES(2,1,'p_branch5_from',8.3220886230468753552,'good');
INSERT INTO measurements VALUES(2,1,'p_branch6_from',3.2517648315429688032,'good');
INSERT INTO measurements VALUES(2,1,'p_branch7_from',-3.1790435791015627664,'good');
INSERT INTO measurements VALUES(2,1,'q_branch1_from',-1.2679886627197265447,'good');
INSERT INTO measurements VALUES(2,1,'q_branch2_from',1.8484216308593750532,'good');
INSERT INTO measurements VALUES(2,1,'q_branch3_from',0.68518516540527341085,'good');
INSERT INTO measurements VALUES(2,1,'q_branch4_from',1.1563169860839843661,'good');
INSERT INTO measurements VALUES(2,1,'q_branch5_from',1.301067352294921875,'good');
INSERT INTO measurements VALUES(2,1,'q_branch6_from',-0.078469672203063972615,'good');
INSERT INTO measurements VALUES(2,1,'q_branch7_from',6.7922436523437497157,'good');
INSERT INTO measurements VALUES(2,1,'vm2_bus1',0.83555492379489593179,'good');
INSERT INTO measurements VALUES(2,1,'vm2_bus2',1.3176184428166350937,'good');
INSERT INTO measurements VALUES(2,1,'vm2_bus3',0.79673093395557648133,'good');
INSERT INTO measurements VALUES(2,1,'vm2_bus4',0.8233556090500944169,'good');
INSERT INTO measurements VALUES(2,1,'vm2_bus5',1.561692166824196537,'good');
INSERT INTO measurements VALUES(2,1,'vm2_bus6',1.0240936613894138229,'good');
INSERT INTO measurements VALUES(3,0,'p_branch1_from',1.7390092468261719726,'good');
INSERT INTO measurements VALUES(3,0,'p_branch2_from',4.5927536010742189276,'good');
INSERT INTO measurements VALUES(3,0,'p_branch3_from',4.0180920410156248934,'good');
INSERT INTO measurements VALUES(3,0,'p_branch4_from',2.2355168151855471236,'good');
INSERT INTO measurements VALUES(3,0,'p_branch5_from',7.5642767333984375355,'good');
INSERT INTO measurements VALUES(3,0,'p_branch6_from',3.1868481445312499822,'good');
INSERT INTO measurements VALUES(3,0,'p_branch7_from',-3.4387246704101563921,'good');
INSERT INTO measurements VALUES(3,0,'q_branch1_from',-1.0688778686523436878,'good');
INSERT INTO measurements VALUES(3,0,'q_branch2_from',2.0607687377929688743,'good');
INSERT INTO measurements VALUES(3,0,'q_branch3_from',0.7039440155029297319,'good');
INSERT INTO measurements VALUES(3,0,'q_branch4_from',0.9747104644775390625,'good');
INSERT INTO measurements VALUES(3,0,'q_branch5_from',1.1760343170166016601,'good');
INSERT INTO measurements VALUES(3,0,'q_branch6_from',-0.50442424774169924983,'good');
INSERT INTO measurements VALUES(3,0,'q_branch7_from',6.2527667236328126065,'good');
INSERT INTO measurements VALUES(3,0,'vm2_bus1',0.81723246987240072414,'good');
INSERT INTO measurements VALUES(3,0,'vm2_bus2',1.2520030422967862726,'good');
INSERT INTO measurements VALUES(3,0,'vm2_bus3',0.68893741138941388957,'good');
INSERT INTO measurements VALUES(3,0,'vm2_bus4',0.76715308955576555494,'good');
INSERT INTO measurements VALUES(3,0,'vm2_bus5',1.7347185137051037706,'good');
INSERT INTO measurements VALUES(3,0,'vm2_bus6',1.2087744417533079488,'good');
INSERT INTO measurements VALUES(3,1,'p_branch1_from',1.720792846679687571,'good');
INSERT INTO measurements VALUES(3,1,'p_branch2_from',4.5923132324218753907,'good');
INSERT INTO measurements VALUES(3,1,'p_branch3_from',3.787763671875000071,'good');
INSERT INTO measurements VALUES(3,1,'p_branch4_from',2.5587602233886719282,'good');
INSERT INTO measurements VALUES(3,1,'p_branch5_from',8.2845715332031257815,'good');
INSERT INTO measurements VALUES(3,1,'p_branch6_from',3.2294534301757811256,'good');
INSERT INTO measurements VALUES(3,1,'p_branch7_from',-3.1570089721679686078,'good');
INSERT INTO measurements VALUES(3,1,'q_branch1_from',-1.2660536956787109552,'good');
INSERT INTO measurements VALUES(3,1,'q_branch2_from',1.811717987060546875,'good');
INSERT INTO measurements VALUES(3,1,'q_branch3_from',0.71142410278320311611,'good');
INSERT INTO measurements VALUES(3,1,'q_branch4_from',1.1197392272949218128,'good');
INSERT INTO measurements VALUES(3,1,'q_branch5_from',1.2518366241455078924,'good');
INSERT INTO measurements VALUES(3,1,'q_branch6_from',-0.038836460113525393678,'good');
INSERT INTO measurements VALUES(3,1,'q_branch7_from',6.8203338623046878552,'good');
INSERT INTO measurements VALUES(3,1,'vm2_bus1',0.82550190512759913374,'good');
INSERT INTO measurements VALUES(3,1,'vm2_bus2',1.3646179406899809904,'good');
INSERT INTO measurements VALUES(3,1,'vm2_bus3',0.77170398156899799868,'good');
INSERT INTO measurements VALUES(3,1,'vm2_bus4',0.77888756793478253204,'good');
INSERT INTO measurements VALUES(3,1,'vm2_bus5',1.6076401524102077456,'good');
INSERT INTO measurements VALUES(3,1,'vm2_bus6',1.0536619801512285832,'good');
INSERT INTO measurements VALUES(4,0,'p_branch1_from',1.9463581848144531072,'good');
INSERT INTO measurements VALUES(4,0,'p_branch2_from',-1.9593562316894532759,'good');
INSERT INTO measurements VALUES(4,0,'p_branch3_from',-1.0311017608642578657,'good');
INSERT INTO measurements VALUES(4,0,'p_branch4_from',-4.0633886718749998578,'good');
INSERT INTO measurements VALUES(4,0,'p_branch5_from',-5.2356384277343748223,'good');
INSERT INTO measurements VALUES(4,0,'p_branch6_from',-1.8689686584472655628,'good');
INSERT INTO measurements VALUES(4,0,'p_branch7_from',-3.3818997192382811434,'good');
INSERT INTO measurements VALUES(4,0,'q_branch1_from',-0.79078605651855471414,'good');
INSERT INTO measurements VALUES(4,0,'q_branch2_from',0.57757472991943359375,'good');
INSERT INTO measurements VALUES(4,0,'q_branch3_from',0.40486907958984375,'good');
INSERT INTO measurements VALUES(4,0,'q_branch4_from',4.6040451049804689276,'good');
INSERT INTO measurements VALUES(4,0,'q_branch5_from',6.856443481445312571,'good');
INSERT INTO measurements VALUES(4,0,'q_branch6_from',1.9274984741210938743,'good');
INSERT INTO measurements VALUES(4,0,'q_branch7_from',6.3210180664062498578,'good');
INSERT INTO measurements VALUES(4,0,'vm2_bus1',0.91861117674858216997,'good');
INSERT INTO measurements VALUES(4,0,'vm2_bus2',1.1041373759451795777,'good');
INSERT INTO measurements VALUES(4,0,'vm2_bus3',1.4953997814272210753,'good');
INSERT INTO measurements VALUES(4,0,'vm2_bus4',1.0815306001890359066,'good');
INSERT INTO measurements VALUES(4,0,'vm2_bus5',0.95935085361531180492,'good');
INSERT INTO measurements VALUES(4,0,'vm2_bus6',1.1375717745746691811,'good');
INSERT INTO measurements VALUES(4,1,'p_branch1_from',2.1846134948730471236,'good');
INSERT INTO measurements VALUES(4,1,'p_branch2_from',-2.1345068359375001243,'good');
INSERT INTO measurements VALUES(4,1,'p_branch3_from',-0.94312202453613280805,'good');
INSERT INTO measurements VALUES(4,1,'p_branch4_from',-4.2484155273437504973,'good');
INSERT INTO measurements VALUES(4,1,'p_branch5_from',-5.3486242675781250355,'good');
INSERT INTO measurements VALUES(4,1,'p_branch6_from',-1.8846282958984375,'good');
INSERT INTO measurements VALUES(4,1,'p_branch7_from',-2.9472119140625001598,'good');
INSERT INTO measurements VALUES(4,1,'q_branch1_from',-0.75356834411621098634,'good');
INSERT INTO measurements VALUES(4,1,'q_branch2_from',0.86591308593750004884,'good');
INSERT INTO measurements VALUES(4,1,'q_branch3_from',0.50986957550048828125,'good');
INSERT INTO measurements VALUES(4,1,'q_branch4_from',5.0402169799804692473,'good');
INSERT INTO measurements VALUES(4,1,'q_branch5_from',7.3973480224609380329,'good');
INSERT INTO measurements VALUES(4,1,'q_branch6_from',2.0290234375000002486,'good');
INSERT INTO measurements VALUES(4,1,'q_branch7_from',6.5977185058593752486,'good');
INSERT INTO measurements VALUES(4,1,'vm2_bus1',0.98406567521266530285,'good');
INSERT INTO measurements VALUES(4,1,'vm2_bus2',1.1627484050094516465,'good');
INSERT INTO measurements VALUES(4,1,'vm2_bus3',1.5915908553875235398,'good');
INSERT INTO measurements VALUES(4,1,'vm2_bus4',1.0835195386342153511,'good');
INSERT INTO measurements VALUES(4,1,'vm2_bus5',0.98660495923913038573,'good');
INSERT INTO measurements VALUES(4,1,'vm2_bus6',0.97072860054347820391,'good');
INSERT INTO measurements VALUES(5,0,'p_branch1_from',1.9855996704101563921,'good');
INSERT INTO measurements VALUES(5,0,'p_branch2_from',-1.9202836608886719726,'good');
INSERT INTO measurements VALUES(5,0,'p_branch3_from',-1.0327724456787108486,'good');
INSERT INTO measurements VALUES(5,0,'p_branch4_from',-4.0310223388671877486,'good');
INSERT INTO measurements VALUES(5,0,'p_branch5_from',-5.2684313964843747513,'good');
INSERT INTO measurements VALUES(5,0,'p_branch6_from',-1.848589019775390696,'good');
INSERT INTO measurements VALUES(5,0,'p_branch7_from',-3.4156500244140626243,'good');
INSERT INTO measurements VALUES(5,0,'q_branch1_from',-0.78855758666992192829,'good');
INSERT INTO measurements VALUES(5,0,'q_branch2_from',0.56574935913085944161,'good');
INSERT INTO measurements VALUES(5,0,'q_branch3_from',0.39946350097656252442,'good');
INSERT INTO measurements VALUES(5,0,'q_branch4_from',4.5604159545898435013,'good');
INSERT INTO measurements VALUES(5,0,'q_branch5_from',6.8935772705078122157,'good');
INSERT INTO measurements VALUES(5,0,'q_branch6_from',1.8905245971679687233,'good');
INSERT INTO measurements VALUES(5,0,'q_branch7_from',6.3601037597656251421,'good');
INSERT INTO measurements VALUES(5,0,'vm2_bus1',0.90271709593572768692,'good');
INSERT INTO measurements VALUES(5,0,'vm2_bus2',1.1187830074432891791,'good');
INSERT INTO measurements VALUES(5,0,'vm2_bus3',1.5241722294423438732,'good');
INSERT INTO measurements VALUES(5,0,'vm2_bus4',1.0735035887287334155,'good');
INSERT INTO measurements VALUES(5,0,'vm2_bus5',0.95333796077504717736,'good');
INSERT INTO measurements VALUES(5,0,'vm2_bus6',1.1381246307892247671,'good');
INSERT INTO measurements VALUES(5,1,'p_branch1_from',2.1997958374023438565,'good');
INSERT INTO measurements VALUES(5,1,'p_branch2_from',-2.1294020080566404828,'good');
INSERT INTO measurements VALUES(5,1,'p_branch3_from',-0.90485679626464843305,'good');
INSERT INTO measurements VALUES(5,1,'p_branch4_from',-4.2422280883789067473,'good');
INSERT INTO measurements VALUES(5,1,'p_branch5_from',-5.3306378173828123934,'good');
INSERT INTO measurements VALUES(5,1,'p_branch6_from',-1.8923257446289063476,'good');
INSERT INTO measurements VALUES(5,1,'p_branch7_from',-2.9686563110351564809,'good');
INSERT INTO measurements VALUES(5,1,'q_branch1_from',-0.79793312072753908026,'good');
INSERT INTO measurements VALUES(5,1,'q_branch2_from',0.88845596313476560279,'good');
INSERT INTO measurements VALUES(5,1,'q_branch3_from',0.46674285888671873667,'good');
INSERT INTO measurements VALUES(5,1,'q_branch4_from',5.0559701538085937144,'good');
INSERT INTO measurements VALUES(5,1,'q_branch5_from',7.4423187255859373223,'good');
INSERT INTO measurements VALUES(5,1,'q_branch6_from',2.0137327575683592328,'good');
INSERT INTO measurements VALUES(5,1,'q_branch7_from',6.6023522949218751421,'good');
INSERT INTO measurements VALUES(5,1,'vm2_bus1',0.94888586956521725479,'good');
INSERT INTO measurements VALUES(5,1,'vm2_bus2',1.2104561968336482458,'good');
INSERT INTO measurements VALUES(5,1,'vm2_bus3',1.6251213965028354913,'good');
INSERT INTO measurements VALUES(5,1,'vm2_bus4',1.0573364396266540232,'good');
INSERT INTO measurements VALUES(5,1,'vm2_bus5',1.0237850750236294761,'good');
INSERT INTO measurements VALUES(5,1,'vm2_bus6',0.95528303698015115674,'good');
CREATE TABLE gaps (
	run_id INTEGER NOT NULL, 
	step INTEGER NOT NULL, 
	device TEXT NOT NULL, 
	quality TEXT, 
	PRIMARY KEY (run_id, step, device)
)
 WITHOUT ROWID

;
CREATE TABLE switching (
	run_id INTEGER NOT NULL, 
	step INTEGER NOT NULL, 
	branch INTEGER NOT NULL, 
	closed INTEGER, 
	tap DOUBLE, 
	PRIMARY KEY (run_id, step, branch)
)
 WITHOUT ROWID

;
CREATE TABLE estimates (
	run_id INTEGER NOT NULL, 
	estimator TEXT NOT NULL, 
	step INTEGER NOT NULL, 
	bus BIGINT NOT NULL, 
	v_re DOUBLE, 
	v_im DOUBLE, 
	flag TEXT, 
	PRIMARY KEY (run_id, estimator, step, bus)
)
 WITHOUT ROWID

;
INSERT INTO estimates VALUES(1,'sdr-mhe',0,1,0.93817006560358795486,1.218774517904010633e-16,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',0,2,0.95585136804047809988,-0.49074888085497603285,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',0,3,0.42876153550288742533,-0.76000424371535379997,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',0,4,0.24291937457722392879,-0.85663007180300054788,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',0,5,0.38163041486492665921,-1.2426623806247487635,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',0,6,0.59997542522764280015,0.87603720246042882102,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',1,1,0.92069701279289173356,-2.0756300289167236427e-17,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',1,2,1.0051991679047878047,-0.51240559434638810465,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',1,3,0.43106373313662915691,-0.80115178750543225572,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',1,4,0.26426531189742086258,-0.89646061244349772856,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',1,5,0.36542652291705013389,-1.1727299540044719972,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',1,6,0.55346843403104994951,0.82888961865083132796,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',2,1,0.95739175628748252044,-1.2270589006689619514e-16,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',2,2,1.0943483862644747262,-0.5476632085785736459,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',2,3,0.44318027019266004185,-0.8404526588699116063,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',2,4,0.22990072877955602947,-0.94093842123041382397,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',2,5,0.33627883807082492584,-1.1246208327764062318,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',2,6,0.50491025591932026106,0.78145657014433334008,NULL);
INSERT INTO estimates VALUES(1,'wls',0,1,0.93817006563817328945,1.8289342898693823744e-22,NULL);
INSERT INTO estimates VALUES(1,'wls',0,2,0.95585136806979520418,-0.49074888068136529595,NULL);
INSERT INTO estimates VALUES(1,'wls',0,3,0.42876153553929735595,-0.7600042436886458308,NULL);
INSERT INTO estimates VALUES(1,'wls',0,4,0.24291937462059595698,-0.85663007181101602505,NULL);
INSERT INTO estimates VALUES(1,'wls',0,5,0.3816304149626961184,-1.24266238061093226,NULL);
INSERT INTO estimates VALUES(1,'wls',0,6,0.59997542505603129736,0.87603720263618078956,NULL);
INSERT INTO estimates VALUES(1,'wls',1,1,0.91919982481893813819,1.9178606982862038618e-22,NULL);
INSERT INTO estimates VALUES(1,'wls',1,2,1.0035607146796672317,-0.51302834819662446186,NULL);
INSERT INTO estimates VALUES(1,'wls',1,3,0.42682930882463843147,-0.80200104541626671128,NULL);
INSERT INTO estimates VALUES(1,'wls',1,4,0.26160648428179822388,-0.89681371296441136919,NULL);
INSERT INTO estimates VALUES(1,'wls',1,5,0.36275692688547062081,-1.1732803762039947237,NULL);
INSERT INTO estimates VALUES(1,'wls',1,6,0.55206141891020565903,0.82974448517565435601,NULL);
INSERT INTO estimates VALUES(1,'wls',2,1,0.9576014473823249995,1.0249438105786206445e-22,NULL);
INSERT INTO estimates VALUES(1,'wls',2,2,1.0937831218048699177,-0.54558961871182909408,NULL);
INSERT INTO estimates VALUES(1,'wls',2,3,0.44213125508094863747,-0.83949531979934943759,NULL);
INSERT INTO estimates VALUES(1,'wls',2,4,0.22850642307753349369,-0.9404969755016702182,NULL);
INSERT INTO estimates VALUES(1,'wls',2,5,0.33577077479439582097,-1.1248944603511692452,NULL);
INSERT INTO estimates VALUES(1,'wls',2,6,0.50052435800278438637,0.784084705969140483,NULL);
INSERT INTO estimates VALUES(2,'ekf',0,1,1.4927169292654953736,-7.9340098316968973917e-17,NULL);
INSERT INTO estimates VALUES(2,'ekf',0,2,1.3592907796707009993,-0.24988953434043470469,NULL);
INSERT INTO estimates VALUES(2,'ekf',0,3,0.83501765669945415826,-0.64210575056371099744,NULL);
INSERT INTO estimates VALUES(2,'ekf',0,4,0.68088673542667677018,-0.74873624458315368723,NULL);
INSERT INTO estimates VALUES(2,'ekf',0,5,0.84214661532445700409,-1.0806347150968400594,NULL);
INSERT INTO estimates VALUES(2,'ekf',0,6,0.78523585303515908151,1.0784704410493177739,NULL);
INSERT INTO estimates VALUES(2,'ekf',1,1,1.1133176729528235782,-2.7529902652431882093e-18,NULL);
INSERT INTO estimates VALUES(2,'ekf',1,2,1.1429655642779283919,-0.36153219777021489145,NULL);
INSERT INTO estimates VALUES(2,'ekf',1,3,0.63974591123038659912,-0.71823686176491929877,NULL);
INSERT INTO estimates VALUES(2,'ekf',1,4,0.49301590603732525774,-0.81036152536505290377,NULL);
INSERT INTO estimates VALUES(2,'ekf',1,5,0.59859226298760526141,-1.0331791068502289565,NULL);
INSERT INTO estimates VALUES(2,'ekf',1,6,0.53848364715542740288,0.84699921483863338522,NULL);
INSERT INTO estimates VALUES(2,'wls',0,1,0.93817006563817328945,1.8289342898693823744e-22,NULL);
INSERT INTO estimates VALUES(2,'wls',0,2,0.95585136806979520418,-0.49074888068136529595,NULL);
INSERT INTO estimates VALUES(2,'wls',0,3,0.42876153553929735595,-0.7600042436886458308,NULL);
INSERT INTO estimates VALUES(2,'wls',0,4,0.24291937462059595698,-0.85663007181101602505,NULL);
INSERT INTO estimates VALUES(2,'wls',0,5,0.3816304149626961184,-1.24266238061093226,NULL);
INSERT INTO estimates VALUES(2,'wls',0,6,0.59997542505603129736,0.87603720263618078956,NULL);
INSERT INTO estimates VALUES(2,'wls',1,1,0.91919982481893813819,1.9178606982862038618e-22,NULL);
INSERT INTO estimates VALUES(2,'wls',1,2,1.0035607146796672317,-0.51302834819662446186,NULL);
INSERT INTO estimates VALUES(2,'wls',1,3,0.42682930882463843147,-0.80200104541626671128,NULL);
INSERT INTO estimates VALUES(2,'wls',1,4,0.26160648428179822388,-0.89681371296441136919,NULL);
INSERT INTO estimates VALUES(2,'wls',1,5,0.36275692688547062081,-1.1732803762039947237,NULL);
INSERT INTO estimates VALUES(2,'wls',1,6,0.55206141891020565903,0.82974448517565435601,NULL);
INSERT INTO estimates VALUES(3,'ekf',0,1,1.4887425619260419296,-2.1532160955933541777e-19,NULL);
INSERT INTO estimates VALUES(3,'ekf',0,2,1.3626228949229077791,-0.24988767756868301983,NULL);
INSERT INTO estimates VALUES(3,'ekf',0,3,0.84039349449178235573,-0.63333532243850010345,NULL);
INSERT INTO estimates VALUES(3,'ekf',0,4,0.68875250463025949887,-0.75139785484200727339,NULL);
INSERT INTO estimates VALUES(3,'ekf',0,5,0.84184438008157369548,-1.0770599224134753679,NULL);
INSERT INTO estimates VALUES(3,'ekf',0,6,0.78535561462007941191,1.0760946822982746517,NULL);
INSERT INTO estimates VALUES(3,'ekf',1,1,1.1383607976515561777,1.9844478343039971215e-17,NULL);
INSERT INTO estimates VALUES(3,'ekf',1,2,1.16950748744044275,-0.34530495076622969019,NULL);
INSERT INTO estimates VALUES(3,'ekf',1,3,0.68838046445492284686,-0.70372859745183624635,NULL);
INSERT INTO estimates VALUES(3,'ekf',1,4,0.54389306368251688628,-0.80135911748110610908,NULL);
INSERT INTO estimates VALUES(3,'ekf',1,5,0.64241371682032033518,-1.0183082531800147219,NULL);
INSERT INTO estimates VALUES(3,'ekf',1,6,0.54537162173707653956,0.84337146726578693378,NULL);
INSERT INTO estimates VALUES(3,'wls',0,1,0.92997733840412910577,-8.1148451020151582593e-23,NULL);
INSERT INTO estimates VALUES(3,'wls',0,2,0.9511022384257458162,-0.49353842902679051496,NULL);
INSERT INTO estimates VALUES(3,'wls',0,3,0.42801513608961200274,-0.75298140148580805508,NULL);
INSERT INTO estimates VALUES(3,'wls',0,4,0.23901809069174875799,-0.86025296476950174895,NULL);
INSERT INTO estimates VALUES(3,'wls',0,5,0.36514579525852652874,-1.2482641624963848325,NULL);
INSERT INTO estimates VALUES(3,'wls',0,6,0.59789379069464321236,0.88199955495530790727,NULL);
INSERT INTO estimates VALUES(3,'wls',1,1,0.91877650992714954281,-1.5255556247628851475e-22,NULL);
INSERT INTO estimates VALUES(3,'wls',1,2,1.0031732110374060873,-0.51325528536586217942,NULL);
INSERT INTO estimates VALUES(3,'wls',1,3,0.43569410883503822962,-0.79949007281963702098,NULL);
INSERT INTO estimates VALUES(3,'wls',1,4,0.26694383944704808131,-0.89794998045326179791,NULL);
INSERT INTO estimates VALUES(3,'wls',1,5,0.35829141244818069056,-1.1714153493438950182,NULL);
INSERT INTO estimates VALUES(3,'wls',1,6,0.54655858801721957096,0.83273343291572332613,NULL);
INSERT INTO estimates VALUES(4,'ekf',0,1,1.3188125023343135744,-4.0364900300634062105e-17,NULL);
INSERT INTO estimates VALUES(4,'ekf',0,2,1.6434949722850442643,-0.38787603098133405232,NULL);
INSERT INTO estimates VALUES(4,'ekf',0,3,0.56603834724145352108,0.64690167668141085322,NULL);
INSERT INTO estimates VALUES(4,'ekf',0,4,1.0695469331334686025,0.37190077647192171239,NULL);
INSERT INTO estimates VALUES(4,'ekf',0,5,1.1055855202127471414,0.28624855006868310525,NULL);
INSERT INTO estimates VALUES(4,'ekf',0,6,0.4694597050026547147,0.49490032423990398813,NULL);
INSERT INTO estimates VALUES(4,'ekf',1,1,1.0829220819685254628,-5.8567553352473001905e-18,NULL);
INSERT INTO estimates VALUES(4,'ekf',1,2,1.1864200208536859193,-0.46205547634701266135,NULL);
INSERT INTO estimates VALUES(4,'ekf',1,3,0.57606955235299250883,0.84316577110960533314,NULL);
INSERT INTO estimates VALUES(4,'ekf',1,4,0.95702360202778735676,0.39300933845615781958,NULL);
INSERT INTO estimates VALUES(4,'ekf',1,5,0.94367217607644870991,0.28760447292759472315,NULL);
INSERT INTO estimates VALUES(4,'ekf',1,6,0.43237365378622905076,0.64967767648599417107,NULL);
INSERT INTO estimates VALUES(4,'wls',0,1,0.96618537690030703579,3.2425168157889249719e-26,NULL);
INSERT INTO estimates VALUES(4,'wls',0,2,0.92357810754413349751,-0.48244185722181925912,NULL);
INSERT INTO estimates VALUES(4,'wls',0,3,0.66750765516201082672,1.007790501450709808,NULL);
INSERT INTO estimates VALUES(4,'wls',0,4,0.9465037203023941581,0.44225272913471758151,NULL);
INSERT INTO estimates VALUES(4,'wls',0,5,0.91873741797478036819,0.34586265517083963905,NULL);
INSERT INTO estimates VALUES(4,'wls',0,6,0.54212612974738572102,0.92846151127133036418,NULL);
INSERT INTO estimates VALUES(4,'wls',1,1,1.0108957355247685239,9.8758466347044794415e-24,NULL);
INSERT INTO estimates VALUES(4,'wls',1,2,0.93667620117666527956,-0.49986311130565119764,NULL);
INSERT INTO estimates VALUES(4,'wls',1,3,0.64540584428139213812,1.0664679105549061954,NULL);
INSERT INTO estimates VALUES(4,'wls',1,4,0.94361263091789293611,0.46296620966551232934,NULL);
INSERT INTO estimates VALUES(4,'wls',1,5,0.92616475072142068203,0.3269865748924191684,NULL);
INSERT INTO estimates VALUES(4,'wls',1,6,0.47356080479585388465,0.87069924954889998947,NULL);
INSERT INTO estimates VALUES(5,'ekf',0,1,1.317402298876931832,-1.4834801297110733571e-17,NULL);
INSERT INTO estimates VALUES(5,'ekf',0,2,1.6413809424586229823,-0.39746829386428650376,NULL);
INSERT INTO estimates VALUES(5,'ekf',0,3,0.5815481328057308108,0.63441218303297075564,NULL);
INSERT INTO estimates VALUES(5,'ekf',0,4,1.0687938112177299831,0.36851055706578028647,NULL);
INSERT INTO estimates VALUES(5,'ekf',0,5,1.1110165926571755612,0.27949340608961081855,NULL);
INSERT INTO estimates VALUES(5,'ekf',0,6,0.46531982177612440931,0.4990314805696679512,NULL);
INSERT INTO estimates VALUES(5,'ekf',1,1,1.0961725259280827859,-1.015586386898574577e-17,NULL);
INSERT INTO estimates VALUES(5,'ekf',1,2,1.1998804055577387828,-0.46217365837671114947,NULL);
INSERT INTO estimates VALUES(5,'ekf',1,3,0.60278802881895654497,0.83127903427796190349,NULL);
INSERT INTO estimates VALUES(5,'ekf',1,4,0.97258576191106349551,0.38713161113243316213,NULL);
INSERT INTO estimates VALUES(5,'ekf',1,5,0.96595362249455851699,0.27854445339361916245,NULL);
INSERT INTO estimates VALUES(5,'ekf',1,6,0.45396342552251828239,0.64744732323743536817,NULL);
INSERT INTO estimates VALUES(5,'wls',0,1,0.96592960618683765261,-4.1742307969815817714e-24,NULL);
INSERT INTO estimates VALUES(5,'wls',0,2,0.91795935581432686056,-0.49006310003938036157,NULL);
INSERT INTO estimates VALUES(5,'wls',0,3,0.68108017063220904763,0.99564655213628505681,NULL);
INSERT INTO estimates VALUES(5,'wls',0,4,0.94900588024523413466,0.43937215328410167414,NULL);
INSERT INTO estimates VALUES(5,'wls',0,5,0.92169570153312485594,0.33579863517301045128,NULL);
INSERT INTO estimates VALUES(5,'wls',0,6,0.54757605325770852822,0.93521482750396112137,NULL);
INSERT INTO estimates VALUES(5,'wls',1,1,1.0123249302579577779,-7.4924966728832537469e-25,NULL);
INSERT INTO estimates VALUES(5,'wls',1,2,0.94229774771662522248,-0.50174230095863570078,NULL);
INSERT INTO estimates VALUES(5,'wls',1,3,0.65008168610705108214,1.0615805130643629627,NULL);
INSERT INTO estimates VALUES(5,'wls',1,4,0.94293513749102453314,0.45921282597297907734,NULL);
INSERT INTO estimates VALUES(5,'wls',1,5,0.93842863614402727279,0.31606536232453419366,NULL);
INSERT INTO estimates VALUES(5,'wls',1,6,0.4824636148111559053,0.86370273409470466052,NULL);
CREATE TABLE smoothed (
	run_id INTEGER NOT NULL, 
	estimator TEXT NOT NULL, 
	step INTEGER NOT NULL, 
	bus BIGINT NOT NULL, 
	v_re DOUBLE, 
	v_im DOUBLE, 
	PRIMARY KEY (run_id, estimator, step, bus)
)
 WITHOUT ROWID

;
INSERT INTO smoothed VALUES(1,'sdr-mhe',0,1,0.93650690369845956961,1.2919552461845509832e-16);
INSERT INTO smoothed VALUES(1,'sdr-mhe',0,2,0.95392127732706244458,-0.49101946939693580373);
INSERT INTO smoothed VALUES(1,'sdr-mhe',0,3,0.42379551775462326324,-0.76079560550486236003);
INSERT INTO smoothed VALUES(1,'sdr-mhe',0,4,0.23978455477576143817,-0.85693262102612066666);
INSERT INTO smoothed VALUES(1,'sdr-mhe',0,5,0.37853792104003630702,-1.2435032859851673503);
INSERT INTO smoothed VALUES(1,'sdr-mhe',0,6,0.59786447860004843235,0.87773340459424042947);
CREATE TABLE solves (
	run_id INTEGER NOT NULL, 
	estimator TEXT NOT NULL, 
	step INTEGER NOT NULL, 
	path TEXT, 
	reason TEXT, 
	solve_ms DOUBLE, 
	latency_ms DOUBLE, 
	eigenvalue_ratio DOUBLE, 
	lower_bound DOUBLE, 
	PRIMARY KEY (run_id, estimator, step)
)
 WITHOUT ROWID

;
INSERT INTO solves VALUES(1,'sdr-mhe',0,'sdr-mhe/relaxed-native','start',18.825056999958178494,NULL,0.017416184262916051261,54.452355091029616572);
INSERT INTO solves VALUES(1,'sdr-mhe',1,'sdr-mhe/relaxed-native',NULL,9.4291489995157462544,NULL,0.0071685304278722621409,71.432129618025840046);
INSERT INTO solves VALUES(1,'sdr-mhe',2,'sdr-mhe/relaxed-native',NULL,10.751153999990492593,NULL,0.014245688913145400714,1697.1324902811932133);
INSERT INTO solves VALUES(1,'wls',0,'wls',NULL,4.7639169997637509368,NULL,NULL,NULL);
INSERT INTO solves VALUES(1,'wls',1,'wls',NULL,1.2303429994062753394,NULL,NULL,NULL);
INSERT INTO solves VALUES(1,'wls',2,'wls',NULL,1.1030750001737033016,NULL,NULL,NULL);
INSERT INTO solves VALUES(2,'ekf',0,'ekf',NULL,4.1181679998771869577,NULL,NULL,NULL);
INSERT INTO solves VALUES(2,'ekf',1,'ekf',NULL,1.7367410000588279217,NULL,NULL,NULL);
INSERT INTO solves VALUES(2,'wls',0,'wls',NULL,6.6057249996447353623,NULL,NULL,NULL);
INSERT INTO solves VALUES(2,'wls',1,'wls',NULL,1.4353860005940077826,NULL,NULL,NULL);
INSERT INTO solves VALUES(3,'ekf',0,'ekf',NULL,2.0234869998603244312,NULL,NULL,NULL);
INSERT INTO solves VALUES(3,'ekf',1,'ekf',NULL,1.877013000012084376,NULL,NULL,NULL);
INSERT INTO solves VALUES(3,'wls',0,'wls',NULL,4.1968160003307275474,NULL,NULL,NULL);
INSERT INTO solves VALUES(3,'wls',1,'wls',NULL,0.85399900035554310306,NULL,NULL,NULL);
INSERT INTO solves VALUES(4,'ekf',0,'ekf',NULL,3.2244949998130323365,NULL,NULL,NULL);
INSERT INTO solves VALUES(4,'ekf',1,'ekf',NULL,1.764764000654395204,NULL,NULL,NULL);
INSERT INTO solves VALUES(4,'wls',0,'wls',NULL,4.6226430004026042297,NULL,NULL,NULL);
INSERT INTO solves VALUES(4,'wls',1,'wls',NULL,1.2522639999588136561,NULL,NULL,NULL);
INSERT INTO solves VALUES(5,'ekf',0,'ekf',NULL,3.3063989994843723252,NULL,NULL,NULL);
INSERT INTO solves VALUES(5,'ekf',1,'ekf',NULL,1.6119370002343202941,NULL,NULL,NULL);
INSERT INTO solves VALUES(5,'wls',0,'wls',NULL,4.757214999699499458,NULL,NULL,NULL);
INSERT INTO solves VALUES(5,'wls',1,'wls',NULL,1.2452310002117883414,NULL,NULL,NULL);
CREATE TABLE residuals (
	run_id INTEGER NOT NULL, 
	estimator TEXT NOT NULL, 
	step INTEGER NOT NULL, 
	meter TEXT NOT NULL, 
	value DOUBLE, 
	sigmas DOUBLE, 
	PRIMARY KEY (run_id, estimator, step, meter)
)
 WITHOUT ROWID

;
CREATE TABLE buses (
	case_hash TEXT NOT NULL, 
	bus BIGINT NOT NULL, 
	position INTEGER, 
	name TEXT, 
	base_kv DOUBLE, 
	PRIMARY KEY (case_hash, bus)
)
 WITHOUT ROWID

;
INSERT INTO buses VALUES('141a645a8e1e6af7c0576f4fdec763943618e0ad36d25d041c6aa9a52063ede3',1,0,NULL,230.0);
INSERT INTO buses VALUES('141a645a8e1e6af7c0576f4fdec763943618e0ad36d25d041c6aa9a52063ede3',2,1,NULL,230.0);
INSERT INTO buses VALUES('141a645a8e1e6af7c0576f4fdec763943618e0ad36d25d041c6aa9a52063ede3',3,2,NULL,230.0);
INSERT INTO buses VALUES('141a645a8e1e6af7c0576f4fdec763943618e0ad36d25d041c6aa9a52063ede3',4,3,NULL,230.0);
INSERT INTO buses VALUES('141a645a8e1e6af7c0576f4fdec763943618e0ad36d25d041c6aa9a52063ede3',5,4,NULL,230.0);
INSERT INTO buses VALUES('141a645a8e1e6af7c0576f4fdec763943618e0ad36d25d041c6aa9a52063ede3',6,5,NULL,230.0);
CREATE TABLE branches (
	case_hash TEXT NOT NULL, 
	branch INTEGER NOT NULL, 
	from_bus BIGINT, 
	to_bus BIGINT, 
	closed INTEGER, 
	tap DOUBLE, 
	PRIMARY KEY (case_hash, branch)
)
 WITHOUT ROWID

;
INSERT INTO branches VALUES('141a645a8e1e6af7c0576f4fdec763943618e0ad36d25d041c6aa9a52063ede3',1,1,2,1,1.0);
INSERT INTO branches VALUES('141a645a8e1e6af7c0576f4fdec763943618e0ad36d25d041c6aa9a52063ede3',2,1,4,1,1.0);
INSERT INTO branches VALUES('141a645a8e1e6af7c0576f4fdec763943618e0ad36d25d041c6aa9a52063ede3',3,1,5,1,1.0);
INSERT INTO branches VALUES('141a645a8e1e6af7c0576f4fdec763943618e0ad36d25d041c6aa9a52063ede3',4,2,3,1,1.0);
INSERT INTO branches VALUES('141a645a8e1e6af7c0576f4fdec763943618e0ad36d25d041c6aa9a52063ede3',5,2,4,1,1.0);
INSERT INTO branches VALUES('141a645a8e1e6af7c0576f4fdec763943618e0ad36d25d041c6aa9a52063ede3',6,2,5,1,1.0);
INSERT INTO branches VALUES('141a645a8e1e6af7c0576f4fdec763943618e0ad36d25d041c6aa9a52063ede3',7,2,6,1,1.0);
INSERT INTO branches VALUES('141a645a8e1e6af7c0576f4fdec763943618e0ad36d25d041c6aa9a52063ede3',8,3,5,1,1.0);
INSERT INTO branches VALUES('141a645a8e1e6af7c0576f4fdec763943618e0ad36d25d041c6aa9a52063ede3',9,3,6,1,1.0);
INSERT INTO branches VALUES('141a645a8e1e6af7c0576f4fdec763943618e0ad36d25d041c6aa9a52063ede3',10,4,5,1,1.0);
INSERT INTO branches VALUES('141a645a8e1e6af7c0576f4fdec763943618e0ad36d25d041c6aa9a52063ede3',11,5,6,1,1.0);
CREATE TABLE alarms (
	run_id INTEGER NOT NULL, 
	estimator TEXT NOT NULL, 
	step INTEGER NOT NULL, 
	target TEXT NOT NULL, 
	kind TEXT NOT NULL, 
	rejected INTEGER, 
	sigmas DOUBLE, 
	expected DOUBLE, 
	PRIMARY KEY (run_id, estimator, step, target, kind)
)
 WITHOUT ROWID

;
CREATE TABLE sources (
	run_id INTEGER NOT NULL, 
	toml TEXT, 
	PRIMARY KEY (run_id)
)
 WITHOUT ROWID

;
INSERT INTO sources VALUES(1,replace('description = "The 6-bus experiment of Wang, Kim and Giannakis"\ncase = "case6ww"\nsteps = 3\nestimators = [\n    "sdr-mhe",\n    "wls",\n]\n\n[dynamics]\ntransition = [\n    1,\n    1.05,\n    1.05,\n    1.05,\n    0.95,\n    0.95,\n]\ninitial = "random"\nnoise = "uniform"\nnoise_form = "polar"\nsigma = 0.028867513459481287\n\n[noise]\ndistribution = "uniform"\n\n[[meters]]\nkinds = [\n    "p",\n    "q",\n]\nbranches = [\n    1,\n    2,\n    3,\n    4,\n    5,\n    6,\n    7,\n]\nsigma = 0.028867513459481287\n\n[[meters]]\nkinds = [\n    "vm2",\n]\nbuses = "all"\nsigma = 0.028867513459481287\n','\n',char(10)));
INSERT INTO sources VALUES(2,replace('description = "The 6-bus experiment of Wang, Kim and Giannakis"\ncase = "case6ww"\nsteps = 2\nestimators = [\n    "wls",\n    "ekf",\n]\nseed = 0\n\n[dynamics]\ntransition = [\n    1,\n    1.05,\n    1.05,\n    1.05,\n    0.95,\n    0.95,\n]\ninitial = "random"\nnoise = "uniform"\nnoise_form = "polar"\nsigma = 0.028867513459481287\n\n[noise]\ndistribution = "uniform"\nscale = 1\n\n[[meters]]\nkinds = [\n    "p",\n    "q",\n]\nbranches = [\n    1,\n    2,\n    3,\n    4,\n    5,\n    6,\n    7,\n]\nsigma = 0.028867513459481287\n\n[[meters]]\nkinds = [\n    "vm2",\n]\nbuses = "all"\nsigma = 0.028867513459481287\n\n[clock]\nmode = "lockstep"\n','\n',char(10)));
INSERT INTO sources VALUES(3,replace('description = "The 6-bus experiment of Wang, Kim and Giannakis"\ncase = "case6ww"\nsteps = 2\nestimators = [\n    "wls",\n    "ekf",\n]\nseed = 0\n\n[dynamics]\ntransition = [\n    1,\n    1.05,\n    1.05,\n    1.05,\n    0.95,\n    0.95,\n]\ninitial = "random"\nnoise = "uniform"\nnoise_form = "polar"\nsigma = 0.028867513459481287\n\n[noise]\ndistribution = "uniform"\nscale = 2\n\n[[meters]]\nkinds = [\n    "p",\n    "q",\n]\nbranches = [\n    1,\n    2,\n    3,\n    4,\n    5,\n    6,\n    7,\n]\nsigma = 0.028867513459481287\n\n[[meters]]\nkinds = [\n    "vm2",\n]\nbuses = "all"\nsigma = 0.028867513459481287\n\n[clock]\nmode = "lockstep"\n','\n',char(10)));
INSERT INTO sources VALUES(4,replace('description = "The 6-bus experiment of Wang, Kim and Giannakis"\ncase = "case6ww"\nsteps = 2\nestimators = [\n    "wls",\n    "ekf",\n]\nseed = 1\n\n[dynamics]\ntransition = [\n    1,\n    1.05,\n    1.05,\n    1.05,\n    0.95,\n    0.95,\n]\ninitial = "random"\nnoise = "uniform"\nnoise_form = "polar"\nsigma = 0.028867513459481287\n\n[noise]\ndistribution = "uniform"\nscale = 1\n\n[[meters]]\nkinds = [\n    "p",\n    "q",\n]\nbranches = [\n    1,\n    2,\n    3,\n    4,\n    5,\n    6,\n    7,\n]\nsigma = 0.028867513459481287\n\n[[meters]]\nkinds = [\n    "vm2",\n]\nbuses = "all"\nsigma = 0.028867513459481287\n\n[clock]\nmode = "lockstep"\n','\n',char(10)));
INSERT INTO sources VALUES(5,replace('description = "The 6-bus experiment of Wang, Kim and Giannakis"\ncase = "case6ww"\nsteps = 2\nestimators = [\n    "wls",\n    "ekf",\n]\nseed = 1\n\n[dynamics]\ntransition = [\n    1,\n    1.05,\n    1.05,\n    1.05,\n    0.95,\n    0.95,\n]\ninitial = "random"\nnoise = "uniform"\nnoise_form = "polar"\nsigma = 0.028867513459481287\n\n[noise]\ndistribution = "uniform"\nscale = 2\n\n[[meters]]\nkinds = [\n    "p",\n    "q",\n]\nbranches = [\n    1,\n    2,\n    3,\n    4,\n    5,\n    6,\n    7,\n]\nsigma = 0.028867513459481287\n\n[[meters]]\nkinds = [\n    "vm2",\n]\nbuses = "all"\nsigma = 0.028867513459481287\n\n[clock]\nmode = "lockstep"\n','\n',char(10)));
CREATE TABLE campaigns (
	campaign_id INTEGER NOT NULL, 
	fingerprint TEXT, 
	scenario TEXT, 
	first_seed BIGINT, 
	runs INTEGER, 
	command TEXT, 
	PRIMARY KEY (campaign_id)
)
 WITHOUT ROWID

;
INSERT INTO campaigns VALUES(1,'7663efad093da68eae4f38b3f7b8466e3963486f778ed078ebdf895b258ebdca','paper',0,2,'gridloop campaign paper --runs 2 --set ''estimators=["wls","ekf"]'' --set steps=2 --sweep noise=1,2');
CREATE TABLE variants (
	campaign_id INTEGER NOT NULL, 
	variant INTEGER NOT NULL, 
	label TEXT, 
	PRIMARY KEY (campaign_id, variant)
)
 WITHOUT ROWID

;
INSERT INTO variants VALUES(1,0,'noise=1');
INSERT INTO variants VALUES(1,1,'noise=2');
CREATE TABLE sweeps (
	campaign_id INTEGER NOT NULL, 
	variant INTEGER NOT NULL, 
	"key" TEXT NOT NULL, 
	value TEXT, 
	PRIMARY KEY (campaign_id, variant, "key")
)
 WITHOUT ROWID

;
INSERT INTO sweeps VALUES(1,0,'noise','1');
INSERT INTO sweeps VALUES(1,1,'noise','2');
CREATE TABLE campaign_runs (
	campaign_id INTEGER NOT NULL, 
	variant INTEGER NOT NULL, 
	seed BIGINT NOT NULL, 
	run_id INTEGER, 
	PRIMARY KEY (campaign_id, variant, seed)
)
 WITHOUT ROWID

;
INSERT INTO campaign_runs VALUES(1,0,0,2);
INSERT INTO campaign_runs VALUES(1,0,1,4);
INSERT INTO campaign_runs VALUES(1,1,0,3);
INSERT INTO campaign_runs VALUES(1,1,1,5);
DELETE FROM sqlite_sequence;
INSERT INTO sqlite_sequence VALUES('runs',5);
CREATE VIEW scores AS 
        SELECT e.run_id, e.estimator, sqrt(avg((e.v_re - t.v_re) * (e.v_re - t.v_re) + (e.v_im - t.v_im) * (e.v_im - t.v_im))) AS rmse,
               sqrt(max((e.v_re - t.v_re) * (e.v_re - t.v_re) + (e.v_im - t.v_im) * (e.v_im - t.v_im))) AS max_error
        FROM estimates e JOIN truth t ON t.run_id = e.run_id AND t.step = e.step AND t.bus = e.bus GROUP BY e.run_id, e.estimator;
CREATE VIEW step_scores AS 
        SELECT e.run_id, e.estimator, e.step, sqrt(avg((e.v_re - t.v_re) * (e.v_re - t.v_re) + (e.v_im - t.v_im) * (e.v_im - t.v_im))) AS rmse
        FROM estimates e JOIN truth t ON t.run_id = e.run_id AND t.step = e.step AND t.bus = e.bus GROUP BY e.run_id, e.estimator, e.step;
CREATE VIEW smoothed_scores AS 
        SELECT e.run_id, e.estimator, sqrt(avg((e.v_re - t.v_re) * (e.v_re - t.v_re) + (e.v_im - t.v_im) * (e.v_im - t.v_im))) AS rmse
        FROM smoothed e JOIN truth t ON t.run_id = e.run_id AND t.step = e.step AND t.bus = e.bus GROUP BY e.run_id, e.estimator;
CREATE VIEW residual_scores AS 
        SELECT run_id, estimator, sqrt(avg(sigmas * sigmas)) AS rms_sigmas,
               max(abs(sigmas)) AS max_sigmas
        FROM residuals GROUP BY run_id, estimator;
CREATE VIEW timing AS 
        SELECT s.run_id, s.estimator, count(*) AS steps,
               avg(s.solve_ms) AS mean_solve_ms, max(s.solve_ms) AS max_solve_ms,
               avg(s.latency_ms) AS mean_latency_ms, max(s.latency_ms) AS max_latency_ms,
               count(CASE WHEN s.latency_ms > 1000 * r.period_s THEN 1 END) AS late,
               count(CASE WHEN s.reason = 'deadline' THEN 1 END) AS missed_deadlines,
               count(CASE WHEN s.path IN ('ekf', 'held') THEN s.reason END) AS fallbacks
        FROM solves s JOIN runs r ON r.run_id = s.run_id GROUP BY s.run_id, s.estimator;
CREATE VIEW fault_detection AS 
        SELECT f.run_id, e.estimator, f.fault, f.kind, f.first_step,
               (
    SELECT min(a.step) FROM alarms a WHERE a.run_id = e.run_id AND a.estimator = e.estimator AND a.step BETWEEN f.first_step AND f.last_step
    AND (f.kind IN ('false-data', 'replay') AND a.kind IN ('innovation', 'chi-square')
         OR EXISTS (SELECT 1 FROM faults g WHERE g.run_id = a.run_id AND g.step = a.step AND g.target = a.target AND g.fault = f.fault))) - f.first_step AS delay_steps
        FROM (SELECT run_id, fault, kind, min(step) AS first_step, max(step) AS last_step
              FROM faults GROUP BY run_id, fault, kind) f
        JOIN (SELECT run_id, estimator FROM solves GROUP BY run_id, estimator) e ON e.run_id = f.run_id;
CREATE VIEW detection AS 
        SELECT e.run_id, e.estimator,
        (SELECT count(DISTINCT a.step) FROM alarms a WHERE a.run_id = e.run_id AND a.estimator = e.estimator) AS alarmed_scans,
        (SELECT count(DISTINCT a.step) FROM alarms a WHERE a.run_id = e.run_id AND a.estimator = e.estimator
         AND EXISTS (SELECT 1 FROM ticks t WHERE t.run_id = a.run_id AND t.step = a.step)
         AND NOT EXISTS (SELECT 1 FROM faults g WHERE g.run_id = a.run_id
                         AND g.step BETWEEN a.step - 1 AND a.step)
         AND NOT EXISTS (SELECT 1 FROM events v WHERE v.run_id = a.run_id
                         AND v.step BETWEEN a.step - 1 AND a.step)
         AND NOT EXISTS (SELECT 1 FROM link_faults l WHERE l.run_id = a.run_id
                         AND l.step = a.step AND l.kind = 'clock-offset')) AS false_alarm_scans,
        (SELECT CAST(avg(CASE WHEN EXISTS (SELECT 1 FROM faults g WHERE g.run_id = a.run_id AND g.step = a.step AND g.target = a.target) THEN 1.0 ELSE 0 END)
                     AS DOUBLE PRECISION)
         FROM alarms a JOIN ticks t ON t.run_id = a.run_id AND t.step = a.step
         WHERE a.run_id = e.run_id AND a.estimator = e.estimator AND a.rejected = 1) AS "precision",
        (SELECT CAST(avg(CASE WHEN EXISTS (
                    SELECT 1 FROM alarms a WHERE a.run_id = e.run_id AND a.estimator = e.estimator AND a.step = f.step
                    AND a.target = f.target AND a.rejected = 1) THEN 1.0 ELSE 0 END)
                AS DOUBLE PRECISION) 
    FROM faults f JOIN solves s ON s.run_id = f.run_id AND s.step = f.step
    WHERE f.run_id = e.run_id AND s.estimator = e.estimator AND f.kind NOT IN ('false-data', 'replay')
    AND (f.kind = 'breaker' OR abs(f.sigmas) >= 5 AND EXISTS (
        SELECT 1 FROM measurements m WHERE m.run_id = f.run_id AND m.step = f.step
        AND m.meter = f.target AND m.quality = 'good'))) AS recall,
        (SELECT CAST(avg((
    SELECT min(a.step) FROM alarms a WHERE a.run_id = e.run_id AND a.estimator = e.estimator AND a.step BETWEEN f.first_step AND f.last_step
    AND (f.kind IN ('false-data', 'replay') AND a.kind IN ('innovation', 'chi-square')
         OR EXISTS (SELECT 1 FROM faults g WHERE g.run_id = a.run_id AND g.step = a.step AND g.target = a.target AND g.fault = f.fault))) - f.first_step) AS DOUBLE PRECISION)
         FROM (SELECT fault, kind, min(step) AS first_step, max(step) AS last_step FROM faults
               WHERE run_id = e.run_id GROUP BY fault, kind) f) AS mean_delay_steps
        FROM (SELECT run_id, estimator FROM solves GROUP BY run_id, estimator) e;
CREATE VIEW campaign_scores AS 
        SELECT c.campaign_id, c.variant, c.seed, c.run_id, e.estimator, sqrt(avg((e.v_re - t.v_re) * (e.v_re - t.v_re) + (e.v_im - t.v_im) * (e.v_im - t.v_im))) AS rmse
        FROM campaign_runs c JOIN estimates e ON e.run_id = c.run_id
        JOIN truth t ON t.run_id = e.run_id AND t.step = e.step AND t.bus = e.bus
        GROUP BY c.campaign_id, c.variant, c.seed, c.run_id, e.estimator;
COMMIT;
