"""Small OpenDSS feeders with every kind of device, state, connection and ending of the master file."""

import numpy as np

SWITCHES = [
    "switch=y",
    "switch=y linetype=swt_disc",
    "length=0.001 units=km linetype=swt_brk",
    "length=0.001 units=km\nnew recloser.{name} line.{name}",  # trips at 1 A
    "switch=y\nnew recloser.{name} line.{name} 2 phasetrip=900 groundtrip=900",
    "switch=y\nnew relay.{name} line.{name} phasecurve=very_inv",
    "switch=y\nnew relay.{name} line.{name} type=voltage kvbase=12.47 undervoltcurve=uv1547",
    "length=0.001 units=km\nnew swtcontrol.{name} line.{name}",
    "switch=y\nnew swtcontrol.{name} line.{name} normal=open state=closed",
    "switch=y\nnew swtcontrol.{name} line.{name} lock=yes",
    "switch=y\nnew fuse.{name} line.{name}",
    "length=0.001 units=km\nnew fuse.{name} line.{name} ratedcurrent=100",
    "switch=y\nnew fuse.{name} line.{name} enabled=no",
]
OPENINGS = [
    "open line.{name} 1",
    "open line.{name} 2",
    "disable line.{name}",
    "edit line.{name} bus2={far}{spare}",
    "new swtcontrol.o{name} line.{name} state=open",
    "new swtcontrol.o{name} line.{name} action=open",
    "new swtcontrol.o{name} line.{name} state=open lock=yes",
    "new recloser.o{name} line.{name} state=open",
    "new relay.o{name} line.{name} action=open",
    "solve\nopen line.{name} 1",
    "new swtcontrol.o{name} line.{name} state=open\nclose line.{name} 1",
    "open line.{name} 1 1",
]
UNITS = [
    "generator.u{n} kw=40 pf=0.95",
    "generator.u{n} kw=0 kvar=0 kva=600",
    "generator.u{n} kw=30 kva=300 model=7",
    "generator.u{n} kw=40 model=3 maxkvar=30 minkvar=-20",
    "generator.u{n} kw=40 kva=500 usefuel=yes fuelkwh=900 %fuel=10",
    "pvsystem.u{n} kva=50 pmpp=40",
    "pvsystem.u{n} kva=500 pmpp=500 controlmode=gfm",
    "storage.u{n} kwrated=50 kva=50 kwhrated=200 state=discharging",
    "storage.u{n} kwrated=600 kva=600 kwhrated=2000 controlmode=gfm",
    "storage.u{n} kwrated=600 kva=600 kwhrated=2000 controlmode=gfm state=discharging",
    "indmach012.u{n} kw=30 kva=40",
    "isource.u{n} amps=1",
]
SUBSTATIONS = ["delta wye", "wye wye", "delta delta", "wye delta"]
SETTINGS = [
    *[""] * 4,
    "set controlmode=off",
    "set controlmode=time",
    "set controlmode=event",
    "set loadmult=0.7 genmult=0.5",
    "set %growth=3 year=5",
]
ENDINGS = [
    *["", "solve"] * 2,
    "solve\nsolve",
    "solve mode=snap",
    "solve\nset mode=snap",
    "solve\nreset",
    "solve mode=daily number=2",
    "solve\nset mode=yearly number=2",
    "solve\nsolve mode=faultstudy",
    "solve\nbatchedit fuse..* enabled=no\nbatchedit recloser..* enabled=no",
    "solve\ndisable recloser.*\nsolve",
]


def random_master(seed):
    """The text, and the risk by line. Each section is a switch and a line, and some have a tie."""
    random = np.random.default_rng(seed)

    def any_of(choices):
        return choices[random.integers(len(choices))]

    def switch(name, near, far, nodes, share_open):
        line = f"new line.{name} phases={len(nodes) // 2} bus1={near}{nodes} bus2={far}{nodes} "
        lines.append(line + any_of(SWITCHES).format(name=name))
        if random.random() < share_open:
            spare = nodes.replace(".", f".{len(last) + 1}")
            last.append(any_of(OPENINGS).format(name=name, far=far, spare=spare))

    def customer(n, bus, nodes):
        kw, is_whole = random.integers(20, 120), len(nodes) == 6
        ends = nodes if is_whole else nodes[:4] if three_wire else nodes[:2]
        kv = 12.47 if is_whole or three_wire else 7.2
        at = f"phases={3 if is_whole else 1} bus1={bus}{ends} kv={kv}"
        connection = "delta" if three_wire or (is_whole and random.random() < 0.5) else "wye"
        if random.random() < 0.7:
            model = any_of([1, 1, 2, 3, 4, 5, 6, 7])
            return [f"new load.d{n} {at} conn={connection} kw={kw} pf=0.95 model={model}"]
        kva = kw * any_of([0.8, 1, 1.5])
        if is_whole:
            windings = f"buses=[{bus} v{n}] conns=[{connection} {any_of(['wye', 'delta'])}]"
            return [f"new transformer.t{n} {windings} kvs=[12.47 .48] kvas=[{kva} {kva}] xhl=3",
                    f"new load.d{n} bus1=v{n} kv=.48 conn=delta kw={kw} pf=0.95"]  # fmt: skip
        return [f"new transformer.t{n} phases=1 windings=3 buses=[{bus}{ends} v{n}.1.0 v{n}.0.2] "
                f"kvs=[{kv} .12 .12] kvas=[{kva} {kva} {kva}] xhl=2 xht=2 xlt=1.4",
                f"new load.d{n} phases=1 bus1=v{n}.1.2 kv=.24 kw={kw} pf=0.95"]  # fmt: skip

    substation = any_of(SUBSTATIONS)
    three_wire, nodes, last = substation.endswith("delta"), {"s": ".1.2.3"}, []
    lines = [
        "new circuit.random basekv=69 bus1=grid",
        f"new transformer.sub buses=[grid s] conns=[{substation}] kvs=[69 12.47] kvas=[5000 5000]",
    ]
    if random.random() < 0.3:
        lines.append("new regcontrol.sub transformer=sub winding=2 vreg=122 band=3 ptratio=60")
    for n in range(4):
        parent = any_of(list(nodes))
        own = nodes[parent]
        if random.random() < 0.25 and len(own) == 6:
            own = any_of([".1.2", ".2.3", ".1.3"] + [".1", ".2", ".3"] * (not three_wire))
        nodes[bus := f"b{n}"] = own
        switch(f"sw{n}", parent, f"h{n}", own, 0.2)
        lines.append(
            f"new line.l{n} phases={len(own) // 2} bus1=h{n}{own} bus2={bus}{own} r1=.4 x1=.4 r0=1 "
            f"x0=1.3 c1=10 c0=5 normamps=200 length={random.uniform(1, 6):.2f} units=km"
        )
        lines += customer(n, bus, own)
        if len(own) == 6 and random.random() < 0.45:
            unit = any_of(UNITS).format(n=n)
            rating = "" if "isource" in unit else " kv=12.47" + " conn=delta" * three_wire
            lines.append(f"new {unit.replace(' ', f' bus1={bus}{rating} ', 1)}")
    for n in range(2):
        a, b = random.choice(list(nodes), 2, replace=False)
        if nodes[a] == nodes[b]:
            switch(f"tie{n}", a, b, nodes[a], 1)
    bases = "set voltagebases=[69 12.47 0.48 0.208] maxiterations=100 maxcontroliter=100\ncalcv"
    text = "\n".join([*lines, bases, any_of(SETTINGS), *last, any_of(ENDINGS)])
    if ".u" in text:  # with some units, a fault study crashes OpenDSS
        text = text.replace("faultstudy", "direct")
    return text, {f"l{n}": random.uniform(0, 1) ** 2 for n in range(4)}
