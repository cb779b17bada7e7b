PRAGMA foreign_keys=OFF;
BEGIN TRANSACTION;
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO alembic_version VALUES('gridloop_0005');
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
INSERT INTO runs VALUES(1,'fa56d10bf08383e6','done',NULL,'paper',0,4,'lockstep',1.0,'case6ww','141a645a8e1e6af7c0576f4fdec763943618e0ad36d25d041c6aa9a52063ede3','{"format": 1, "description": "The 6-bus experiment of Wang, Kim and Giannakis", "case": "case6ww", "seed": 0, "steps": 4, "clock": {"mode": "lockstep", "period_s": 1.0, "lag_s": null}, "dynamics": {"model": "linear", "q_limits": null, "transition": [1, 1.05, 1.05, 1.05, 0.95, 0.95], "transitions": null, "initial": "random", "noise": "uniform", "noise_form": "polar", "sigma": 0.028867513459481287, "step_s": null, "start_hour": 0.0, "shape": null, "load_sigma": 0.01, "correlation_time_s": 3600.0, "common_share": 0.2, "profiles": null, "date_order": null, "renewables": []}, "meters": [{"kinds": ["p", "q"], "buses": null, "branches": [1, 2, 3, 4, 5, 6, 7], "end": "from", "share": 1.0, "share_seed": 0, "sigma": 0.028867513459481287, "accuracy_class": null, "rtu": null, "file": null}, {"kinds": ["vm2"], "buses": "all", "branches": null, "end": "from", "share": 1.0, "share_seed": 0, "sigma": 0.028867513459481287, "accuracy_class": null, "rtu": null, "file": null}], "noise": {"distribution": "uniform", "scale": 1.0}, "rtus": {"group": "substation", "scan_every": 1, "timeout_s": null, "switches": null, "points": null, "addressing": "zero-based"}, "pmus": [], "devices": [], "controls": {"breakers": null, "taps": null, "generators": null}, "storage": {"form": "rows", "keep_hours": null}, "events": [], "faults": [{"branch": null, "start": 2, "stop": null, "kind": "bias", "meters": ["vm2_bus3"], "share": 1.0, "sigmas": 20.0, "factor": 1000.0, "degrees_of_freedom": 2.0, "lag": 1, "buses": [], "va_deg": 0.0, "vm_pu": 0.0, "ramp_steps": 1}], "links": [], "estimators": [{"method": "sdr-mhe", "plugin": null, "name": null, "error_bars": true}]}','{"python": "3.11.7", "gridloop": "0.1.0", "numpy": "2.4.6", "scipy": "1.17.1", "numba": "0.68.1", "qdldl": "0.1.9.post1", "cvxpy": "1.9.4", "clarabel": "0.11.1", "pymodbus": "3.16.3", "simpy": "4.1.2"}','2026-12-19T22:13:21.689+00:00','2026-12-19T22:13:22.590+00:00','simulator','vm',13125,1797718401.7005913257);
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
INSERT INTO ticks VALUES(1,0,1797718401.0,NULL);
INSERT INTO ticks VALUES(1,1,1797718402.0,NULL);
INSERT INTO ticks VALUES(1,2,1797718403.0,NULL);
INSERT INTO ticks VALUES(1,3,1797718404.0,NULL);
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
INSERT INTO faults VALUES(1,2,'vm2_bus3',1,'bias',20.0);
INSERT INTO faults VALUES(1,3,'vm2_bus3',1,'bias',20.0);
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
INSERT INTO measurements VALUES(1,2,'vm2_bus1',0.95039512937145553816,'good');
INSERT INTO measurements VALUES(1,2,'vm2_bus2',1.5324694293478260398,'good');
INSERT INTO measurements VALUES(1,2,'vm2_bus3',1.4746368442816633059,'good');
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
INSERT INTO measurements VALUES(1,3,'vm2_bus1',0.8933354501417768434,'good');
INSERT INTO measurements VALUES(1,3,'vm2_bus2',1.7617891954158788614,'good');
INSERT INTO measurements VALUES(1,3,'vm2_bus3',1.5633940808128543586,'good');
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
INSERT INTO estimates VALUES(1,'sdr-mhe',0,1,0.93817006548201831162,-1.3977228743398277846e-16,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',0,2,0.95585136792612312994,-0.49074888091182200522,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',0,3,0.42876153533285171759,-0.76000424376988195973,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',0,4,0.24291937435189558947,-0.85663007186569584128,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',0,5,0.38163041463924274321,-1.2426623807308352365,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',0,6,0.59997542516947843793,0.87603720248483385457,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',1,1,0.9229064481103929074,1.6038725198576273282e-16,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',1,2,1.0059148202370902236,-0.51174619867452308952,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',1,3,0.43732031040968055712,-0.79970994023142194517,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',1,4,0.26471251758262803743,-0.89635990458873104902,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',1,5,0.36663170781014015053,-1.1738501716891709403,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',1,6,0.55595451896045000594,0.83048321850857032,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',2,1,0.95286850235628062222,1.5634732378800584433e-16,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',2,2,1.0934904368276110453,-0.55215346163477996288,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',2,3,0.44444217503665289781,-0.84266252627445670242,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',2,4,0.232324866605766428,-0.94296907639827576286,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',2,5,0.3339560497461753763,-1.1240135849155190594,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',2,6,0.51653357703599611649,0.78075849398969288106,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',3,1,0.94733355924345274967,-8.6767093794683863398e-17,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',3,2,1.1980291787120240787,-0.57452840257111348343,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',3,3,0.43309600310832585545,-0.88587554655722189345,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',3,4,0.28308345457854805493,-0.98901334680804686705,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',3,5,0.27807237029123038629,-1.0606951913224724748,NULL);
INSERT INTO estimates VALUES(1,'sdr-mhe',3,6,0.48044948497641215556,0.73894433896238331804,NULL);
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
INSERT INTO smoothed VALUES(1,'sdr-mhe',0,1,0.93574298414493117803,1.8813371079073352272e-16);
INSERT INTO smoothed VALUES(1,'sdr-mhe',0,2,0.95291737202252446703,-0.48878566286153080078);
INSERT INTO smoothed VALUES(1,'sdr-mhe',0,3,0.41681983671862277152,-0.76081905703241858862);
INSERT INTO smoothed VALUES(1,'sdr-mhe',0,4,0.23861434054664090731,-0.85597991547384444377);
INSERT INTO smoothed VALUES(1,'sdr-mhe',0,5,0.37874310300117286498,-1.2422182686083400593);
INSERT INTO smoothed VALUES(1,'sdr-mhe',0,6,0.59046410564912588103,0.87713639191990000476);
INSERT INTO smoothed VALUES(1,'sdr-mhe',1,1,0.92665130991614108602,-5.3089078627029055354e-17);
INSERT INTO smoothed VALUES(1,'sdr-mhe',1,2,1.0064209784617983434,-0.50766468108800688607);
INSERT INTO smoothed VALUES(1,'sdr-mhe',1,3,0.43536156634083111871,-0.79776494451101043203);
INSERT INTO smoothed VALUES(1,'sdr-mhe',1,4,0.26133816228825612615,-0.89472611251852851577);
INSERT INTO smoothed VALUES(1,'sdr-mhe',1,5,0.36771753778436450099,-1.1743534803708199909);
INSERT INTO smoothed VALUES(1,'sdr-mhe',1,6,0.54599544559386981035,0.8321290476680810455);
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
INSERT INTO solves VALUES(1,'sdr-mhe',0,'sdr-mhe/relaxed-native','start',15.629034000085084699,NULL,0.017408297095862203252,54.452354160554826021);
INSERT INTO solves VALUES(1,'sdr-mhe',1,'sdr-mhe/relaxed-native',NULL,7.9222589993150904774,NULL,0.0091437274840304640782,6.9824495652110352139);
INSERT INTO solves VALUES(1,'sdr-mhe',2,'sdr-mhe/tracked','chi-square',163.91178699996089562,NULL,NULL,NULL);
INSERT INTO solves VALUES(1,'sdr-mhe',3,'sdr-mhe/relaxed-native',NULL,11.101860000053420662,NULL,0.0045245109038364959147,5.6218271766673737488);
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
INSERT INTO alarms VALUES(1,'sdr-mhe',2,'p_branch4_from','suspect',0,1.3057226492930386939e-16,3.0292753980800739554);
INSERT INTO alarms VALUES(1,'sdr-mhe',2,'q_branch4_from','suspect',0,1.7605249203951084399e-16,1.5580141966501499517);
INSERT INTO alarms VALUES(1,'sdr-mhe',2,'vm2_bus3','meter',1,18.010131926214519637,0.90087802709191999728);
INSERT INTO alarms VALUES(1,'sdr-mhe',3,'p_branch4_from','suspect',0,-0.70361267597227639125,3.7030390788756664122);
INSERT INTO alarms VALUES(1,'sdr-mhe',3,'q_branch4_from','suspect',0,0.70359807200400892313,2.1650493490879538782);
INSERT INTO alarms VALUES(1,'sdr-mhe',3,'vm2_bus3','meter',1,18.831020219787429681,0.97067712499814884363);
CREATE TABLE sources (
	run_id INTEGER NOT NULL, 
	toml TEXT, 
	PRIMARY KEY (run_id)
)
 WITHOUT ROWID

;
INSERT INTO sources VALUES(1,replace('description = "The 6-bus experiment of Wang, Kim and Giannakis"\ncase = "case6ww"\nsteps = 4\nestimators = [\n    { method = "sdr-mhe", error_bars = true },\n]\n\n[dynamics]\ntransition = [\n    1,\n    1.05,\n    1.05,\n    1.05,\n    0.95,\n    0.95,\n]\ninitial = "random"\nnoise = "uniform"\nnoise_form = "polar"\nsigma = 0.028867513459481287\n\n[noise]\ndistribution = "uniform"\n\n[[meters]]\nkinds = [\n    "p",\n    "q",\n]\nbranches = [\n    1,\n    2,\n    3,\n    4,\n    5,\n    6,\n    7,\n]\nsigma = 0.028867513459481287\n\n[[meters]]\nkinds = [\n    "vm2",\n]\nbuses = "all"\nsigma = 0.028867513459481287\n\n[[faults]]\nkind = "bias"\nmeters = [\n    "vm2_bus3",\n]\nsigmas = 20\nstart = 2\n','\n',char(10)));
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
CREATE TABLE variants (
	campaign_id INTEGER NOT NULL, 
	variant INTEGER NOT NULL, 
	label TEXT, 
	PRIMARY KEY (campaign_id, variant)
)
 WITHOUT ROWID

;
CREATE TABLE sweeps (
	campaign_id INTEGER NOT NULL, 
	variant INTEGER NOT NULL, 
	"key" TEXT NOT NULL, 
	value TEXT, 
	PRIMARY KEY (campaign_id, variant, "key")
)
 WITHOUT ROWID

;
CREATE TABLE campaign_runs (
	campaign_id INTEGER NOT NULL, 
	variant INTEGER NOT NULL, 
	seed BIGINT NOT NULL, 
	run_id INTEGER, 
	PRIMARY KEY (campaign_id, variant, seed)
)
 WITHOUT ROWID

;
CREATE TABLE learned (
	run_id INTEGER NOT NULL, 
	estimator TEXT NOT NULL, 
	step INTEGER NOT NULL, 
	model TEXT, 
	sigma DOUBLE, 
	PRIMARY KEY (run_id, estimator, step)
)
 WITHOUT ROWID

;
INSERT INTO learned VALUES(1,'sdr-mhe',1,'linear',0.005833821568810791322);
INSERT INTO learned VALUES(1,'sdr-mhe',2,'linear',0.0058920773674490164312);
INSERT INTO learned VALUES(1,'sdr-mhe',3,'linear',0.021383269884329869636);
CREATE TABLE learned_buses (
	run_id INTEGER NOT NULL, 
	estimator TEXT NOT NULL, 
	step INTEGER NOT NULL, 
	bus BIGINT NOT NULL, 
	sigma DOUBLE, 
	PRIMARY KEY (run_id, estimator, step, bus)
)
 WITHOUT ROWID

;
INSERT INTO learned_buses VALUES(1,'sdr-mhe',1,1,0.005833821568810791322);
INSERT INTO learned_buses VALUES(1,'sdr-mhe',1,2,0.005833821568810791322);
INSERT INTO learned_buses VALUES(1,'sdr-mhe',1,3,0.005833821568810791322);
INSERT INTO learned_buses VALUES(1,'sdr-mhe',1,4,0.005833821568810791322);
INSERT INTO learned_buses VALUES(1,'sdr-mhe',1,5,0.005833821568810791322);
INSERT INTO learned_buses VALUES(1,'sdr-mhe',1,6,0.005833821568810791322);
INSERT INTO learned_buses VALUES(1,'sdr-mhe',3,1,0.021705893918774907258);
INSERT INTO learned_buses VALUES(1,'sdr-mhe',3,2,0.021705893918774907258);
INSERT INTO learned_buses VALUES(1,'sdr-mhe',3,3,0.021705893918774907258);
INSERT INTO learned_buses VALUES(1,'sdr-mhe',3,4,0.021705893918774907258);
INSERT INTO learned_buses VALUES(1,'sdr-mhe',3,5,0.021705893918774907258);
INSERT INTO learned_buses VALUES(1,'sdr-mhe',3,6,0.021705893918774907258);
CREATE TABLE frequencies (
	run_id INTEGER NOT NULL, 
	estimator TEXT NOT NULL, 
	step INTEGER NOT NULL, 
	bus BIGINT NOT NULL, 
	offset_hz DOUBLE, 
	PRIMARY KEY (run_id, estimator, step, bus)
)
 WITHOUT ROWID

;
CREATE TABLE error_bars (
	run_id INTEGER NOT NULL, 
	estimator TEXT NOT NULL, 
	step INTEGER NOT NULL, 
	bus BIGINT NOT NULL, 
	sigma_vm DOUBLE, 
	sigma_va DOUBLE, 
	PRIMARY KEY (run_id, estimator, step, bus)
)
 WITHOUT ROWID

;
INSERT INTO error_bars VALUES(1,'sdr-mhe',0,1,0.0064404556085052031347,0.0);
INSERT INTO error_bars VALUES(1,'sdr-mhe',0,2,0.0048387347529482392649,0.0086182459659587210692);
INSERT INTO error_bars VALUES(1,'sdr-mhe',0,3,0.0072242195260052866762,0.013905883943857418397);
INSERT INTO error_bars VALUES(1,'sdr-mhe',0,4,0.0032336753219777587819,0.013158124834855735099);
INSERT INTO error_bars VALUES(1,'sdr-mhe',0,5,0.0057248267769639538116,0.011167625137855937203);
INSERT INTO error_bars VALUES(1,'sdr-mhe',0,6,0.006059012967348344561,0.012385116733828787499);
INSERT INTO error_bars VALUES(1,'sdr-mhe',1,1,0.0048911094035664279267,0.0);
INSERT INTO error_bars VALUES(1,'sdr-mhe',1,2,0.0034994773885766551971,0.006668079842414293204);
INSERT INTO error_bars VALUES(1,'sdr-mhe',1,3,0.005566446497422994355,0.010006065896815541718);
INSERT INTO error_bars VALUES(1,'sdr-mhe',1,4,0.0027425772996103659796,0.0093405294598005693396);
INSERT INTO error_bars VALUES(1,'sdr-mhe',1,5,0.0047398155089824513253,0.0086194804697963742223);
INSERT INTO error_bars VALUES(1,'sdr-mhe',1,6,0.0047411612575774192759,0.0096301680138673739772);
INSERT INTO error_bars VALUES(1,'sdr-mhe',2,1,0.0045636216981657469135,0.0);
INSERT INTO error_bars VALUES(1,'sdr-mhe',2,2,0.0031531545867624940875,0.0062016748661010336757);
INSERT INTO error_bars VALUES(1,'sdr-mhe',2,3,0.005186221769233907014,0.0088628561907968615024);
INSERT INTO error_bars VALUES(1,'sdr-mhe',2,4,0.0026245726935282078819,0.0081879024158583949694);
INSERT INTO error_bars VALUES(1,'sdr-mhe',2,5,0.0044824389126159299226,0.0081487032070558223367);
INSERT INTO error_bars VALUES(1,'sdr-mhe',2,6,0.0043170700000468914189,0.0092414651824570207688);
INSERT INTO error_bars VALUES(1,'sdr-mhe',3,1,0.0052610311118821998996,0.0);
INSERT INTO error_bars VALUES(1,'sdr-mhe',3,2,0.0037358256418099054785,0.0068485467587858887827);
INSERT INTO error_bars VALUES(1,'sdr-mhe',3,3,0.0063617117148484295108,0.0099206491926214310922);
INSERT INTO error_bars VALUES(1,'sdr-mhe',3,4,0.0027162321597568209012,0.0093112787124266741672);
INSERT INTO error_bars VALUES(1,'sdr-mhe',3,5,0.0051862356891573518219,0.0097160474498661202752);
INSERT INTO error_bars VALUES(1,'sdr-mhe',3,6,0.0047562015682790148227,0.011368866225601983316);
CREATE TABLE warnings (
	run_id INTEGER NOT NULL, 
	estimator TEXT NOT NULL, 
	step INTEGER NOT NULL, 
	message TEXT, 
	PRIMARY KEY (run_id, estimator, step)
)
 WITHOUT ROWID

;
CREATE TABLE models (
	run_id INTEGER NOT NULL, 
	model_hash TEXT, 
	base_mva DOUBLE, 
	PRIMARY KEY (run_id)
)
 WITHOUT ROWID

;
INSERT INTO models VALUES(1,'8a4e6e6cc5458b3b1ca39e9edd0f0fa522cf9ac1a4b3ab8b70e9279d86b3e0d3',100.0);
CREATE TABLE meter_residuals (
	run_id INTEGER NOT NULL, 
	estimator TEXT NOT NULL, 
	meter TEXT NOT NULL, 
	scans INTEGER, 
	mean DOUBLE, 
	rms_sigmas DOUBLE, 
	PRIMARY KEY (run_id, estimator, meter)
)
 WITHOUT ROWID

;
CREATE TABLE model_buses (
	model_hash TEXT NOT NULL, 
	bus BIGINT NOT NULL, 
	position INTEGER, 
	name TEXT, 
	type INTEGER, 
	base_kv DOUBLE, 
	joined_to BIGINT, 
	injects INTEGER, 
	added INTEGER, 
	shunt_g DOUBLE, 
	shunt_b DOUBLE, 
	vm_min DOUBLE, 
	vm_max DOUBLE, 
	x DOUBLE, 
	y DOUBLE, 
	PRIMARY KEY (model_hash, bus)
)
 WITHOUT ROWID

;
INSERT INTO model_buses VALUES('8a4e6e6cc5458b3b1ca39e9edd0f0fa522cf9ac1a4b3ab8b70e9279d86b3e0d3',1,0,'',3,230.0,NULL,NULL,0,0.0,0.0,1.0500000000000000444,1.0500000000000000444,NULL,NULL);
INSERT INTO model_buses VALUES('8a4e6e6cc5458b3b1ca39e9edd0f0fa522cf9ac1a4b3ab8b70e9279d86b3e0d3',2,1,'',2,230.0,NULL,NULL,0,0.0,0.0,1.0500000000000000444,1.0500000000000000444,NULL,NULL);
INSERT INTO model_buses VALUES('8a4e6e6cc5458b3b1ca39e9edd0f0fa522cf9ac1a4b3ab8b70e9279d86b3e0d3',3,2,'',2,230.0,NULL,NULL,0,0.0,0.0,1.0700000000000000621,1.0700000000000000621,NULL,NULL);
INSERT INTO model_buses VALUES('8a4e6e6cc5458b3b1ca39e9edd0f0fa522cf9ac1a4b3ab8b70e9279d86b3e0d3',4,3,'',1,230.0,NULL,NULL,0,0.0,0.0,0.94999999999999995559,1.0500000000000000444,NULL,NULL);
INSERT INTO model_buses VALUES('8a4e6e6cc5458b3b1ca39e9edd0f0fa522cf9ac1a4b3ab8b70e9279d86b3e0d3',5,4,'',1,230.0,NULL,NULL,0,0.0,0.0,0.94999999999999995559,1.0500000000000000444,NULL,NULL);
INSERT INTO model_buses VALUES('8a4e6e6cc5458b3b1ca39e9edd0f0fa522cf9ac1a4b3ab8b70e9279d86b3e0d3',6,5,'',1,230.0,NULL,NULL,0,0.0,0.0,0.94999999999999995559,1.0500000000000000444,NULL,NULL);
CREATE TABLE model_branches (
	model_hash TEXT NOT NULL, 
	branch INTEGER NOT NULL, 
	name TEXT, 
	source_id TEXT, 
	circuit TEXT, 
	from_bus BIGINT, 
	to_bus BIGINT, 
	closed INTEGER, 
	rated_by_current INTEGER, 
	r DOUBLE, 
	x DOUBLE, 
	g DOUBLE, 
	b DOUBLE, 
	tap DOUBLE, 
	shift DOUBLE, 
	from_g DOUBLE, 
	from_b DOUBLE, 
	to_g DOUBLE, 
	to_b DOUBLE, 
	from_rating DOUBLE, 
	to_rating DOUBLE, 
	PRIMARY KEY (model_hash, branch)
)
 WITHOUT ROWID

;
INSERT INTO model_branches VALUES('8a4e6e6cc5458b3b1ca39e9edd0f0fa522cf9ac1a4b3ab8b70e9279d86b3e0d3',1,'','','1',1,2,1,0,0.10000000000000000555,0.2000000000000000111,0.0,0.040000000000000000832,1.0,0.0,0.0,0.0,0.0,0.0,0.4000000000000000222,0.4000000000000000222);
INSERT INTO model_branches VALUES('8a4e6e6cc5458b3b1ca39e9edd0f0fa522cf9ac1a4b3ab8b70e9279d86b3e0d3',2,'','','1',1,4,1,0,0.050000000000000002775,0.2000000000000000111,0.0,0.040000000000000000832,1.0,0.0,0.0,0.0,0.0,0.0,0.59999999999999997779,0.59999999999999997779);
INSERT INTO model_branches VALUES('8a4e6e6cc5458b3b1ca39e9edd0f0fa522cf9ac1a4b3ab8b70e9279d86b3e0d3',3,'','','1',1,5,1,0,0.080000000000000001665,0.29999999999999998889,0.0,0.059999999999999997779,1.0,0.0,0.0,0.0,0.0,0.0,0.4000000000000000222,0.4000000000000000222);
INSERT INTO model_branches VALUES('8a4e6e6cc5458b3b1ca39e9edd0f0fa522cf9ac1a4b3ab8b70e9279d86b3e0d3',4,'','','1',2,3,1,0,0.050000000000000002775,0.25,0.0,0.059999999999999997779,1.0,0.0,0.0,0.0,0.0,0.0,0.4000000000000000222,0.4000000000000000222);
INSERT INTO model_branches VALUES('8a4e6e6cc5458b3b1ca39e9edd0f0fa522cf9ac1a4b3ab8b70e9279d86b3e0d3',5,'','','1',2,4,1,0,0.050000000000000002775,0.10000000000000000555,0.0,0.020000000000000000416,1.0,0.0,0.0,0.0,0.0,0.0,0.59999999999999997779,0.59999999999999997779);
INSERT INTO model_branches VALUES('8a4e6e6cc5458b3b1ca39e9edd0f0fa522cf9ac1a4b3ab8b70e9279d86b3e0d3',6,'','','1',2,5,1,0,0.10000000000000000555,0.29999999999999998889,0.0,0.040000000000000000832,1.0,0.0,0.0,0.0,0.0,0.0,0.29999999999999998889,0.29999999999999998889);
INSERT INTO model_branches VALUES('8a4e6e6cc5458b3b1ca39e9edd0f0fa522cf9ac1a4b3ab8b70e9279d86b3e0d3',7,'','','1',2,6,1,0,0.070000000000000006661,0.2000000000000000111,0.0,0.050000000000000002775,1.0,0.0,0.0,0.0,0.0,0.0,0.9000000000000000222,0.9000000000000000222);
INSERT INTO model_branches VALUES('8a4e6e6cc5458b3b1ca39e9edd0f0fa522cf9ac1a4b3ab8b70e9279d86b3e0d3',8,'','','1',3,5,1,0,0.11999999999999999555,0.26000000000000000888,0.0,0.050000000000000002775,1.0,0.0,0.0,0.0,0.0,0.0,0.69999999999999995559,0.69999999999999995559);
INSERT INTO model_branches VALUES('8a4e6e6cc5458b3b1ca39e9edd0f0fa522cf9ac1a4b3ab8b70e9279d86b3e0d3',9,'','','1',3,6,1,0,0.020000000000000000416,0.10000000000000000555,0.0,0.020000000000000000416,1.0,0.0,0.0,0.0,0.0,0.0,0.8000000000000000444,0.8000000000000000444);
INSERT INTO model_branches VALUES('8a4e6e6cc5458b3b1ca39e9edd0f0fa522cf9ac1a4b3ab8b70e9279d86b3e0d3',10,'','','1',4,5,1,0,0.2000000000000000111,0.4000000000000000222,0.0,0.080000000000000001665,1.0,0.0,0.0,0.0,0.0,0.0,0.2000000000000000111,0.2000000000000000111);
INSERT INTO model_branches VALUES('8a4e6e6cc5458b3b1ca39e9edd0f0fa522cf9ac1a4b3ab8b70e9279d86b3e0d3',11,'','','1',5,6,1,0,0.10000000000000000555,0.29999999999999998889,0.0,0.059999999999999997779,1.0,0.0,0.0,0.0,0.0,0.0,0.4000000000000000222,0.4000000000000000222);
CREATE TABLE storage (
	run_id INTEGER NOT NULL, 
	packed INTEGER, 
	form TEXT, 
	behind INTEGER, 
	keep_steps INTEGER, 
	first_kept INTEGER, 
	PRIMARY KEY (run_id)
)
 WITHOUT ROWID

;
CREATE TABLE packs (
	run_id INTEGER NOT NULL, 
	kind TEXT NOT NULL, 
	estimator TEXT NOT NULL, 
	step INTEGER NOT NULL, 
	codes BLOB, 
	numbers BLOB, 
	PRIMARY KEY (run_id, kind, estimator, step)
);
CREATE TABLE corrections (
	run_id INTEGER NOT NULL, 
	estimator TEXT NOT NULL, 
	step INTEGER NOT NULL, 
	latency_ms DOUBLE, 
	change_pu DOUBLE, 
	PRIMARY KEY (run_id, estimator, step)
)
 WITHOUT ROWID

;
CREATE TABLE past_scores (
	run_id INTEGER NOT NULL, 
	estimator TEXT NOT NULL, 
	first_step INTEGER NOT NULL, 
	figure TEXT NOT NULL, 
	last_step INTEGER, 
	total DOUBLE, 
	weight DOUBLE, 
	PRIMARY KEY (run_id, estimator, first_step, figure)
)
 WITHOUT ROWID

;
DELETE FROM sqlite_sequence;
INSERT INTO sqlite_sequence VALUES('runs',1);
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
CREATE VIEW step_scores AS 
        SELECT e.run_id, e.estimator, e.step, sqrt(avg(CASE WHEN abs(e.v_re) > 1e50 OR abs(e.v_im) > 1e50 THEN 1e100 ELSE CASE WHEN abs(e.v_re - t.v_re) < 1e-50 THEN 0 ELSE (e.v_re - t.v_re) * (e.v_re - t.v_re) END + CASE WHEN abs(e.v_im - t.v_im) < 1e-50 THEN 0 ELSE (e.v_im - t.v_im) * (e.v_im - t.v_im) END END)) AS rmse
        FROM estimates e JOIN truth t ON t.run_id = e.run_id AND t.step = e.step AND t.bus = e.bus
        AND (t.v_re != 0 OR t.v_im != 0) GROUP BY e.run_id, e.estimator, e.step
        HAVING EXISTS (SELECT 1 FROM solves s
        WHERE s.run_id = e.run_id AND s.estimator = e.estimator AND (s.path NOT IN ('ekf', 'held') OR s.reason IS NULL));
CREATE VIEW smoothed_scores AS 
        SELECT e.run_id, e.estimator, sqrt(avg(CASE WHEN abs(e.v_re) > 1e50 OR abs(e.v_im) > 1e50 THEN 1e100 ELSE CASE WHEN abs(e.v_re - t.v_re) < 1e-50 THEN 0 ELSE (e.v_re - t.v_re) * (e.v_re - t.v_re) END + CASE WHEN abs(e.v_im - t.v_im) < 1e-50 THEN 0 ELSE (e.v_im - t.v_im) * (e.v_im - t.v_im) END END)) AS rmse
        FROM smoothed e JOIN truth t ON t.run_id = e.run_id AND t.step = e.step AND t.bus = e.bus
        AND (t.v_re != 0 OR t.v_im != 0) GROUP BY e.run_id, e.estimator;
CREATE VIEW campaign_scores AS 
        SELECT c.campaign_id, c.variant, c.seed, e.run_id, e.estimator, sqrt(avg(CASE WHEN abs(e.v_re) > 1e50 OR abs(e.v_im) > 1e50 THEN 1e100 ELSE CASE WHEN abs(e.v_re - t.v_re) < 1e-50 THEN 0 ELSE (e.v_re - t.v_re) * (e.v_re - t.v_re) END + CASE WHEN abs(e.v_im - t.v_im) < 1e-50 THEN 0 ELSE (e.v_im - t.v_im) * (e.v_im - t.v_im) END END)) AS rmse
        FROM campaign_runs c JOIN estimates e ON e.run_id = c.run_id
        JOIN truth t ON t.run_id = e.run_id AND t.step = e.step AND t.bus = e.bus
        AND (t.v_re != 0 OR t.v_im != 0)
        GROUP BY c.campaign_id, c.variant, c.seed, e.run_id, e.estimator HAVING EXISTS (SELECT 1 FROM solves s
        WHERE s.run_id = e.run_id AND s.estimator = e.estimator AND (s.path NOT IN ('ekf', 'held') OR s.reason IS NULL));
CREATE VIEW shares AS 
        SELECT run_id, estimator, own_steps,
               CAST(made - own_steps AS DOUBLE PRECISION) / steps AS fallback_share,
               CAST(steps - made AS DOUBLE PRECISION) / steps AS skipped_share
        FROM (SELECT s.run_id, s.estimator, count(*) AS made,
                     count(CASE WHEN (s.path NOT IN ('ekf', 'held') OR s.reason IS NULL) THEN 1 END) AS own_steps,
                     (SELECT count(*) FROM (
                          SELECT step FROM ticks t WHERE t.run_id = s.run_id
                          UNION SELECT step FROM scans c WHERE c.run_id = s.run_id) u) AS steps
              FROM solves s GROUP BY s.run_id, s.estimator) counted;
CREATE VIEW scores AS 
        SELECT e.run_id, e.estimator,
               sqrt((sum(CASE WHEN abs(e.v_re) > 1e50 OR abs(e.v_im) > 1e50 THEN 1e100 ELSE CASE WHEN abs(e.v_re - t.v_re) < 1e-50 THEN 0 ELSE (e.v_re - t.v_re) * (e.v_re - t.v_re) END + CASE WHEN abs(e.v_im - t.v_im) < 1e-50 THEN 0 ELSE (e.v_im - t.v_im) * (e.v_im - t.v_im) END END) + (SELECT coalesce(sum(total), 0) FROM past_scores p WHERE p.run_id = e.run_id AND p.estimator = e.estimator AND p.figure = 'rmse'))
                    / (count(*) + (SELECT coalesce(sum(weight), 0) FROM past_scores p WHERE p.run_id = e.run_id AND p.estimator = e.estimator AND p.figure = 'rmse'))) AS rmse,
               CASE WHEN (SELECT max(total) FROM past_scores p WHERE p.run_id = e.run_id AND p.estimator = e.estimator AND p.figure = 'max_error') > sqrt(max(CASE WHEN abs(e.v_re) > 1e50 OR abs(e.v_im) > 1e50 THEN 1e100 ELSE CASE WHEN abs(e.v_re - t.v_re) < 1e-50 THEN 0 ELSE (e.v_re - t.v_re) * (e.v_re - t.v_re) END + CASE WHEN abs(e.v_im - t.v_im) < 1e-50 THEN 0 ELSE (e.v_im - t.v_im) * (e.v_im - t.v_im) END END))
                    THEN (SELECT max(total) FROM past_scores p WHERE p.run_id = e.run_id AND p.estimator = e.estimator AND p.figure = 'max_error')
                    ELSE sqrt(max(CASE WHEN abs(e.v_re) > 1e50 OR abs(e.v_im) > 1e50 THEN 1e100 ELSE CASE WHEN abs(e.v_re - t.v_re) < 1e-50 THEN 0 ELSE (e.v_re - t.v_re) * (e.v_re - t.v_re) END + CASE WHEN abs(e.v_im - t.v_im) < 1e-50 THEN 0 ELSE (e.v_im - t.v_im) * (e.v_im - t.v_im) END END)) END AS max_error
        FROM estimates e JOIN truth t ON t.run_id = e.run_id AND t.step = e.step AND t.bus = e.bus
        AND (t.v_re != 0 OR t.v_im != 0) GROUP BY e.run_id, e.estimator HAVING EXISTS (SELECT 1 FROM solves s
        WHERE s.run_id = e.run_id AND s.estimator = e.estimator AND (s.path NOT IN ('ekf', 'held') OR s.reason IS NULL));
CREATE VIEW detection AS 
        SELECT e.run_id, e.estimator,
        (SELECT count(DISTINCT a.step) FROM alarms a WHERE a.run_id = e.run_id AND a.estimator = e.estimator) AS alarmed_scans,
        CASE WHEN (SELECT clock FROM runs r WHERE r.run_id = e.run_id) != 'log' THEN
        (SELECT count(DISTINCT a.step) FROM alarms a WHERE a.run_id = e.run_id AND a.estimator = e.estimator AND (EXISTS (SELECT 1 FROM truth t WHERE t.run_id = a.run_id AND t.step = a.step)
    OR EXISTS (SELECT 1 FROM packs k WHERE k.run_id = a.run_id AND k.kind = 'truth'
               AND k.estimator = '' AND k.step = a.step)
    OR EXISTS (SELECT 1 FROM past_scores p WHERE p.run_id = a.run_id AND p.estimator = a.estimator
               AND p.figure = 'rmse' AND a.step BETWEEN p.first_step AND p.last_step)) AND NOT EXISTS (
    SELECT 1 FROM faults g WHERE g.run_id = a.run_id AND g.step BETWEEN a.step - 1 AND a.step
    AND (g.target = a.target OR a.kind = 'suspect' OR a.rejected = 0 AND NOT EXISTS (
        SELECT 1 FROM alarms b WHERE b.run_id = a.run_id AND b.estimator = a.estimator
        AND b.step = g.step AND b.target = g.target AND b.rejected = 1)))
         AND NOT EXISTS (SELECT 1 FROM events v WHERE v.run_id = a.run_id
                         AND v.step BETWEEN a.step - 1 AND a.step)
         AND NOT EXISTS (SELECT 1 FROM link_faults l WHERE l.run_id = a.run_id
                         AND l.step = a.step AND l.kind = 'clock-offset')) END AS false_alarm_scans,
        (SELECT CAST(avg(CASE WHEN EXISTS (SELECT 1 FROM faults g WHERE g.run_id = a.run_id AND g.step = a.step AND g.target = a.target) THEN 1.0 ELSE 0 END)
                     AS DOUBLE PRECISION)
         FROM alarms a WHERE a.run_id = e.run_id AND a.estimator = e.estimator AND a.rejected = 1 AND (EXISTS (SELECT 1 FROM truth t WHERE t.run_id = a.run_id AND t.step = a.step)
    OR EXISTS (SELECT 1 FROM packs k WHERE k.run_id = a.run_id AND k.kind = 'truth'
               AND k.estimator = '' AND k.step = a.step)
    OR EXISTS (SELECT 1 FROM past_scores p WHERE p.run_id = a.run_id AND p.estimator = a.estimator
               AND p.figure = 'rmse' AND a.step BETWEEN p.first_step AND p.last_step))) AS "precision",
        (SELECT CAST(avg(CASE WHEN EXISTS (
                    SELECT 1 FROM alarms a WHERE a.run_id = e.run_id AND a.estimator = e.estimator AND a.step = f.step
                    AND a.target = f.target AND a.rejected = 1) THEN 1.0 ELSE 0 END)
                AS DOUBLE PRECISION) 
    FROM faults f JOIN solves s ON s.run_id = f.run_id AND s.step = f.step
    WHERE f.run_id = e.run_id AND s.estimator = e.estimator AND f.kind NOT IN ('false-data', 'replay')
    AND (f.kind = 'breaker' OR abs(f.sigmas) >= 5 AND (EXISTS (
        SELECT 1 FROM measurements m WHERE m.run_id = f.run_id AND m.step = f.step
        AND m.meter = f.target AND m.quality = 'good')
    OR NOT EXISTS (SELECT 1 FROM measurements m WHERE m.run_id = f.run_id AND m.step = f.step)
    AND EXISTS (SELECT 1 FROM packs k WHERE k.run_id = f.run_id AND k.kind = 'measurements'
                AND k.estimator = '' AND k.step = f.step)
    AND NOT EXISTS (
        SELECT 1 FROM meters m JOIN gaps g ON g.run_id = m.run_id AND g.device = m.device
        WHERE m.run_id = f.run_id AND m.meter = f.target AND g.step = f.step)))) AS recall,
        (SELECT CAST(avg((
    SELECT min(a.step) FROM alarms a WHERE a.run_id = e.run_id AND a.estimator = e.estimator AND a.step BETWEEN f.first_step AND f.last_step
    AND (f.kind IN ('false-data', 'replay') AND a.kind IN ('innovation', 'chi-square')
         OR EXISTS (SELECT 1 FROM faults g WHERE g.run_id = a.run_id AND g.step = a.step AND g.target = a.target AND g.fault = f.fault))) - f.first_step) AS DOUBLE PRECISION)
         FROM (SELECT fault, kind, min(step) AS first_step, max(step) AS last_step FROM faults
               WHERE run_id = e.run_id GROUP BY fault, kind) f) AS mean_delay_steps
        FROM (SELECT run_id, estimator FROM solves GROUP BY run_id, estimator) e;
COMMIT;
