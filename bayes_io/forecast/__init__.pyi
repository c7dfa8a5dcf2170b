from .backtesting import backtest as backtest
from .demand import forecast_demand as forecast_demand
from .history import History as History
from .reading import read_history as read_history
