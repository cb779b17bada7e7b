PRAGMA foreign_keys=OFF;
BEGIN TRANSACTION;
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO alembic_version VALUES('gridloop_0001');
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
INSERT INTO runs VALUES(1,'ff2c364427eaf337','done',NULL,'paper',0,4,'lockstep',1.0,'case6ww','141a645a8e1e6af7c0576f4fdec763943618e0ad36d25d041c6aa9a52063ede3','{"format": 1, "description": "The 6-bus experiment of Wang, Kim and Giannakis", "case": "case6ww", "seed": 0, "steps": 4, "clock": {"mode": "lockstep", "period_s": 1.0}, "dynamics": {"model": "linear", "transition": [1, 1.05, 1.05, 1.05, 0.95, 0.95], "transitions": null, "initial": "random", "noise": "uniform", "noise_form": "polar", "sigma": 0.028867513459481287, "step_s": null, "start_hour": 0.0, "shape": null, "load_sigma": 0.01, "correlation_time_s": 3600.0, "common_share": 0.2, "profiles": null, "date_order": null, "renewables": []}, "meters": [{"kinds": ["p", "q"], "buses": null, "branches": [1, 2, 3, 4, 5, 6, 7], "end": "from", "share": 1.0, "share_seed": 0, "sigma": 0.028867513459481287, "accuracy_class": null, "rtu": null, "file": null}, {"kinds": ["vm2"], "buses": "all", "branches": null, "end": "from", "share": 1.0, "share_seed": 0, "sigma": 0.028867513459481287, "accuracy_class": null, "rtu": null, "file": null}], "noise": {"distribution": "uniform"}, "rtus": {"group": "substation", "scan_every": 1, "timeout_s": null, "switches": null}, "pmus": [], "devices": [], "controls": {"breakers": null, "taps": null, "generators": null}, "events": [{"step": 3, "action": "trip", "branch": 11, "bus": null, "generator": null, "ratio": 1.0, "factor": 1.0, "p_mw": 0.0, "vm_pu": 1.0}], "faults": [{"start": 2, "stop": null, "kind": "bias", "meters": ["vm2_bus1"], "share": 1.0, "sigmas": 20.0, "factor": 1000.0, "degrees_of_freedom": 2.0, "lag": 1, "branch": null, "buses": [], "va_deg": 0.0, "vm_pu": 0.0, "ramp_steps": 1}], "links": [], "estimators": [{"method": "sdr-mhe", "plugin": null, "name": null}]}','{"python": "3.11.7", "gridloop": "0.1.0", "numpy": "2.4.6", "scipy": "1.17.1", "numba": "0.68.1", "qdldl": "0.1.9.post1", "cvxpy": "1.9.4", "clarabel": "0.11.1", "pymodbus": "3.16.1", "simpy": "4.1.2"}','2026-12-18T02:29:00.811+00:00','2026-12-18T02:29:03.317+00:00','simulator','bench',1,1797560943.316835165);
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
CREATE TABLE ticks (
	run_id INTEGER NOT NULL, 
	step INTEGER NOT NULL, 
	time_s DOUBLE, 
	overrun_ms DOUBLE, 
	PRIMARY KEY (run_id, step)
)
 WITHOUT ROWID

;
INSERT INTO ticks VALUES(1,0,1797560940.0,NULL);
INSERT INTO ticks VALUES(1,1,1797560941.0,NULL);
INSERT INTO ticks VALUES(1,2,1797560942.0,NULL);
INSERT INTO ticks VALUES(1,3,1797560943.0,NULL);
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
INSERT INTO truth VALUES(1,3,1,0.94520347093018453055,2.6745769976074959669e-20);
INSERT INTO truth VALUES(1,3,2,1.1989420846886329474,-0.56493039913177478528);
INSERT INTO truth VALUES(1,3,3,0.43466931875290581999,-0.88747831504781082845);
INSERT INTO truth VALUES(1,3,4,0.28039745559903711535,-0.98694154289621749409);
INSERT INTO truth VALUES(1,3,5,0.27510008880850217449,-1.0598838021709486856);
INSERT INTO truth VALUES(1,3,6,0.46647039634540998775,0.74639569776285641378);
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
INSERT INTO events VALUES(1,3,0,'trip','branch11',NULL,NULL);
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
INSERT INTO faults VALUES(1,2,'vm2_bus1',1,'bias',20.000000000000003551);
INSERT INTO faults VALUES(1,3,'vm2_bus1',1,'bias',19.999999999999996447);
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
INSERT INTO scans VALUES(1,3,0,20,20);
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
INSERT INTO measurements VALUES(1,2,'vm2_bus1',1.5277454513232513466,'good');
INSERT INTO measurements VALUES(1,2,'vm2_bus2',1.5324694293478260398,'good');
INSERT INTO measurements VALUES(1,2,'vm2_bus3',0.89728659617202255471,'good');
INSERT INTO measurements VALUES(1,2,'vm2_bus4',0.92847264886578440012,'good');
INSERT INTO measurements VALUES(1,2,'vm2_bus5',1.4084154950378071635,'good');
INSERT INTO measurements VALUES(1,2,'vm2_bus6',0.9180567698487711592,'good');
INSERT INTO measurements VALUES(1,3,'p_branch1_from',1.6927784729003907404,'good');
INSERT INTO measurements VALUES(1,3,'p_branch2_from',5.1593017578125,'good');
INSERT INTO measurements VALUES(1,3,'p_branch3_from',3.6451119995117187144,'good');
INSERT INTO measurements VALUES(1,3,'p_branch4_from',3.7009298706054689631,'good');
INSERT INTO measurements VALUES(1,3,'p_branch5_from',11.605981445312499644,'good');
INSERT INTO measurements VALUES(1,3,'p_branch6_from',4.1661849975585933947,'good');
INSERT INTO measurements VALUES(1,3,'p_branch7_from',-2.655759887695312571,'good');
INSERT INTO measurements VALUES(1,3,'q_branch1_from',-2.0821635437011720703,'good');
INSERT INTO measurements VALUES(1,3,'q_branch2_from',1.8367707824707031338,'good');
INSERT INTO measurements VALUES(1,3,'q_branch3_from',1.1339590454101562411,'good');
INSERT INTO measurements VALUES(1,3,'q_branch4_from',2.1685313415527343039,'good');
INSERT INTO measurements VALUES(1,3,'q_branch5_from',2.7478454589843752664,'good');
INSERT INTO measurements VALUES(1,3,'q_branch6_from',1.3174311828613280983,'good');
INSERT INTO measurements VALUES(1,3,'q_branch7_from',8.9584301757812507815,'good');
INSERT INTO measurements VALUES(1,3,'vm2_bus1',1.4706856982514175946,'good');
INSERT INTO measurements VALUES(1,3,'vm2_bus2',1.7617891954158788614,'good');
INSERT INTO measurements VALUES(1,3,'vm2_bus3',0.9860437588610585502,'good');
INSERT INTO measurements VALUES(1,3,'vm2_bus4',1.0028448428638940814,'good');
INSERT INTO measurements VALUES(1,3,'vm2_bus5',1.1937034056001889492,'good');
INSERT INTO measurements VALUES(1,3,'vm2_bus6',0.76886659676275981301,'good');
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
INSERT INTO switching VALUES(1,3,11,0,1.0);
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
INSERT INTO estimates VALUES(1,'sdr-mhe',0,1,0.93817006572563210742,1.2150327993002158215e-16,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',0,2,0.95585136815526483555,-0.49074888079755896175,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',0,3,0.42876153567357000451,-0.76000424366051588798,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',0,4,0.24291937480332254084,-0.85663007174004146548,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',0,5,0.38163041509148987184,-1.2426623805182452908,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',0,6,0.59997542528537828321,0.87603720243635263553,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',1,1,0.92069701315656504725,1.4019795030231880295e-16,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',1,2,1.0051991684097865142,-0.51240559370888238976,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',1,3,0.43106373390609237228,-0.80115178748073800907,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',1,4,0.26426531272277120621,-0.89646061234345975066,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',1,5,0.36542652346116000217,-1.172729953887392984,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',1,6,0.5534684339134190445,0.82888961854386145056,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',2,1,1.00118938624215148,-3.3976935983236000852e-17,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',2,2,1.1319672118467929422,-0.5066936495796297013,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',2,3,0.50029139485816742638,-0.82132270646333438435,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',2,4,0.29764737136007379803,-0.92605818709554932333,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',2,5,0.40703842099444642599,-1.0958982002147832357,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',2,6,0.49380028476326831565,0.77990163413919810775,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',3,1,0.99563185308478807655,4.6653496360972369731e-17,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',3,2,1.2393703372185800315,-0.52831959481923373989,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',3,3,0.49814904217998007274,-0.86728372881909254754,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',3,4,0.35692887869429923419,-0.97146524076635698552,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',3,5,0.3551215893134587187,-1.033858071548842572,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',3,6,0.47464628450836071626,0.73505103227123924636,NULL);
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
INSERT INTO smoothed VALUES(1,'sdr-mhe',0,1,0.93947290048930898187,1.7304908022835727525e-16);
INSERT INTO smoothed VALUES(1,'sdr-mhe',0,2,0.95732608219080039813,-0.48996003627794820767);
INSERT INTO smoothed VALUES(1,'sdr-mhe',0,3,0.42939341210162218498,-0.7600419963580363758);
INSERT INTO smoothed VALUES(1,'sdr-mhe',0,4,0.24565670745498624505,-0.85618336686705232008);
INSERT INTO smoothed VALUES(1,'sdr-mhe',0,5,0.38470996055502382215,-1.2408890953881783758);
INSERT INTO smoothed VALUES(1,'sdr-mhe',0,6,0.59947752916836005709,0.8745582736023697068);
INSERT INTO smoothed VALUES(1,'sdr-mhe',1,1,0.93077739374730827925,1.9003138834914718413e-16);
INSERT INTO smoothed VALUES(1,'sdr-mhe',1,2,1.0152262910965896836,-0.50411799054034378553);
INSERT INTO smoothed VALUES(1,'sdr-mhe',1,3,0.44699686476962097181,-0.79671825168174992271);
INSERT INTO smoothed VALUES(1,'sdr-mhe',1,4,0.28130680575214866978,-0.89281728990621067598);
INSERT INTO smoothed VALUES(1,'sdr-mhe',1,5,0.38457239068256432457,-1.1650774517932147578);
INSERT INTO smoothed VALUES(1,'sdr-mhe',1,6,0.5510795917944946165,0.82569069340967227166);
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
INSERT INTO solves VALUES(1,'sdr-mhe',0,'sdr-mhe/relaxed-native','start',8.5944769998604897409,NULL,0.017416184262916051261,54.452355091029616572);
INSERT INTO solves VALUES(1,'sdr-mhe',1,'sdr-mhe/relaxed-native',NULL,8.8544339996587950736,NULL,0.0071685304081725489261,71.432129617758505445);
INSERT INTO solves VALUES(1,'sdr-mhe',2,'sdr-mhe/tracked','chi-square',12.66105899958347436,NULL,NULL,NULL);
INSERT INTO solves VALUES(1,'sdr-mhe',3,'sdr-mhe/tracked','topology',24.493195998729788698,NULL,NULL,NULL);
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
DELETE FROM sqlite_sequence;
INSERT INTO sqlite_sequence VALUES('runs',1);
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
COMMIT;
