"""Small made-up books in the layouts of OMIE and of Madani and Van Vyve, and a way to run the command."""

import subprocess
import sys
from datetime import date, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format-1"

MADANI = {
    "areas": '"V1"\n11\n12\n',
    "periods": '"V1"\n1\n2\n',
    "hourly_quad": '"I","PI0","PI1","QI","LI","TI"\n1,90,90,100.5,11,1\n2,20,40,-80,12,2\n3,5,5,0,11,1\n',
    "line_cap": '"from","too","t","linecap"\n11,12,1,30\n12,11,1,10\n11,12,2,35\n12,11,2,15\n',
    "mp_headers": '"MP","LC","FC","VC","RU","RD"\n1,11,700,12.5,NA,NA\n2,12,0,8,25,0\n',
    "mp_hourly": '"H","PH","QH","TH","MP","AR","LH","VH"\n'
    "1,10.125,-50,1,1,0.6,11,1\n2,11,0,2,1,0,11,1\n3,12.75,-20,2,2,0,12,1\n",
}


def micbench(*arguments, **options):
    command = [sys.executable, "-m", "micbench", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, **options)


def write_madani(folder, **changed):
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in (MADANI | changed).items():
        (folder / f"{name}.csv").write_text(text)
    return folder


def old_cab(offer, side="V", *, up=0, down=0, fixed=0, variable=0, border=1, start_up=0):
    head = f"{offer:7}  0{f'U{offer}':7}{'CENTRAL DE ENSAÑO':30}{side}NO{0:17.3f}{0:17.3f}"
    terms = f"{up:7.1f}{down:7.1f}{fixed:17.3f}{variable:17.3f}"
    return f"{head}{terms}{500:7.1f}{start_up:7.1f}{0:7.1f}{border:2}20250101120000"


def old_det(offer, period, price, quantity, *, step=1, flags="SS"):
    return f"{offer:7}  0{period:2}{step:2}{0:17.3f}{price:17.3f}{quantity:7.1f}{flags}"


def cab(offer, side="V", *, fixed=0, border=1):
    head = f"{offer:10}    0{f'U{offer}':7}{'CENTRAL DE ENSAÑO':30}{side}O"
    return f"{head}{fixed:17.3f}{500:7.1f}{border:2}20250101120000"


def det(offer, period, price, quantity, *, step=1, block=0, group=0, minimum=0, ratio=0):
    head = f"{offer:10}    0{period:3}{block:2}{step:2}{group:2}"
    return f"{head}{price:17.3f}{quantity:7.1f}{minimum:7.1f}{ratio:5.3f}"


def capacity(day, labels):
    """Spain can send 3,000.5 MW to Portugal and take 2,000. It imports from France only in period 1."""
    stamp = f"{date.fromisoformat(day):%d/%m/%Y}"
    rows = [
        "OMIE;Emisión;;;",
        "",
        "Periodo;Fecha;Frontera;Importación;Ocupada;Libre;Exportación;Ocupada;Libre;",
    ]
    rows += [f"{label};{stamp};2;-2.000,0;0;-2.000,0;3.000,5;0;3.000,5;" for label in labels]
    rows += [f"{labels[0]};{stamp};3;-700,0;-100,0;-600,0;900,0;0;1.000,0;"]
    rows += [f"{label};{stamp};3;-700,0;0;-750,0;900,0;50,0;850,0;" for label in labels[1:]]
    return [*rows, ";;;;;;;;;"]


def write_omie(folder, day, cab_lines, det_lines, capacity_lines=None):
    folder.mkdir(parents=True, exist_ok=True)
    for kind, lines in (("CAB", cab_lines), ("DET", det_lines), ("capacidad_inter_pbc", capacity_lines)):
        if lines is not None:
            (folder / f"{kind}_{day}.1").write_bytes(
                "".join(f"{line}\r\n" for line in lines).encode("latin-1")
            )
    return folder


def write_small_day(folder, day="20250610", labels=tuple(range(1, 25))):
    """A buyer in Spain, a seller in Portugal, and an offer with a fixed term, steps and two blocks."""
    periods = range(1, len(labels) + 1)
    offers = [cab(1, "C"), cab(2, border=2), cab(3, fixed=900)]
    rows = [det(1, period, 180, 100 + period) for period in periods]
    rows += [det(2, period, -1.25, 60) for period in periods]
    rows += [det(3, 1, 40, 80, minimum=20), det(3, 1, 45.5, 10, step=2)]
    rows += [det(3, period, 50, 30, block=1, group=1, ratio=1) for period in (2, 3)]
    rows += [det(3, 3, 55, 35, block=2, group=1, ratio=0.4)]
    return write_omie(folder, day, offers, rows, capacity(day, labels))


def write_french_prices(path, day):
    """Three days of quarter-hours. The price is the number of quarter-hours since `day` began."""
    paris = ZoneInfo("Europe/Paris")
    midnight = datetime.fromisoformat(day).replace(tzinfo=paris).timestamp()

    def stamp(quarter):
        moment = datetime.fromtimestamp(midnight + quarter * timedelta(minutes=15).seconds, paris)
        return f"{moment:%d/%m/%Y %H:%M:%S}" + (f" ({moment.tzname()})" if 1 <= moment.hour <= 3 else "")

    rows = ['"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)"']
    for quarter in range(-96, 200):
        span = f"{stamp(quarter)} - {stamp(quarter + 1)}"
        rows.append(f'"{span}","BZN|FR","Sequence Sequence 2","999.00",""')
        rows.append(f'"{span}","BZN|FR","Without Sequence","{quarter}.00",""')
    path.write_text("\n".join(rows) + "\n")
    return path
