-- Written by release 0.1.0, five iced steps in. Later releases must carry on from it.
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE decisions (turbine TEXT PRIMARY KEY, value TEXT NOT NULL);
INSERT INTO "decisions" VALUES('T1','{"latch":[true,0,0.0],"shortfall":[3,1040.6172790527344,2235.9501634137587,0.0],"alarm":["T1",true,"T1-20150130T003000Z",1422577800.0,1422577800.0,0.9998766183853149,"Power has been 47% of expected (340 of 731 kW) for 20 min at -4.0 \u00b0C.","rule-test","raised",false,null],"shelved_until_s":null,"owes_all_clear":false,"advisor":[0.0,0.0,0.0,2400.0,8.399999618530273,-4.0,0.0,0.0,0.0],"heater":["heating",1422577800.0,1422581400.0,["T1-20150130T003000Z","T1-20150130T003000Z",[true,397.75974432707676,0.9998766183853149],false],[]],"heater_advisory":null,"ice_seen_live":true,"preheat_until_s":-Infinity,"decided_s":1422578400.0,"status":["T1",1422578400.0,"icing","icing",0.9998766183853149,true,360.0,773.3726827491071,413.37268274910707,["fleet_curve"]]}');
CREATE TABLE inputs (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE intakes (turbine TEXT PRIMARY KEY, value TEXT NOT NULL);
INSERT INTO "intakes" VALUES('T1','[[1422578400.0,-Infinity,1422576000.0,null],1422578400.0,{"detect":[[[0.0,0.0,0.0],[0.0,0.0,0.0],[0,0,0],2370964,1422578400.0,600.0,0,true,true,false,{"wind_speed":8.4,"power":360.0000000000001,"ambient_temperature":-4.0}],[31,8.399999618530273,360.0,0,0],2370964]}]');
CREATE TABLE letters (
    topic TEXT NOT NULL, payload TEXT NOT NULL, retain INTEGER NOT NULL, written_s REAL NOT NULL,
    deadline_s REAL, command_id TEXT, number INTEGER PRIMARY KEY, outcome TEXT NOT NULL
);
INSERT INTO "letters" VALUES('rimewatch/T1/alarm','{"schema":1,"turbine":"T1","time":"2015-01-30T00:30:00Z","active":true,"id":"T1-20150130T003000Z","since":"2015-01-30T00:30:00Z","probability":0.9999,"reason":"Power has been 47% of expected (340 of 731 kW) for 20 min at -4.0 °C.","model":"rule-test","change":"raised","acknowledged":false,"shelved_until":null}',1,1.79775227886728262904e+09,NULL,NULL,1,'sent');
INSERT INTO "letters" VALUES('rimewatch/T1/deice','{"schema":1,"turbine":"T1","time":"2015-01-30T00:30:00Z","id":"T1-20150130T003000Z-start","alarm_id":"T1-20150130T003000Z","action":"start","expires":"2015-01-30T00:35:00Z","duration_s":3600,"reason":"icing"}',0,1.79775227886734199518e+09,1.79775257886734199526e+09,'T1-20150130T003000Z-start',2,'sent');
CREATE TABLE notes (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
INSERT INTO "notes" VALUES('fleet','{"layouts":{"detect":{"period_s":600.0,"signals":[["wind_speed","m/s"],["power","kW"],["ambient_temperature","\u00b0C"]]}},"data_now_s":1422578400.0,"alarms_unknown":false}');
INSERT INTO "notes" VALUES('receipts','{}');
INSERT INTO "notes" VALUES('subscribed_to','[]');
CREATE TABLE steps (
    turbine TEXT, task TEXT, number INTEGER, row BLOB NOT NULL, PRIMARY KEY (turbine, task, number)
) WITHOUT ROWID;
INSERT INTO "steps" VALUES('T1','detect',2370960,X'000000412C529A43000080C0');
INSERT INTO "steps" VALUES('T1','detect',2370961,X'9A990141398EA043000080C0');
INSERT INTO "steps" VALUES('T1','detect',2370962,X'33330341E0E9A643000080C0');
INSERT INTO "steps" VALUES('T1','detect',2370963,X'CDCC04412365AD43000080C0');
INSERT INTO "steps" VALUES('T1','detect',2370964,X'666606410000B443000080C0');
COMMIT;
