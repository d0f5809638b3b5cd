<network xmlns="http://sndlib.zib.de/network" version="1.0">
 <meta><unit>MBITPERSEC</unit></meta>
 <networkStructure>
  <nodes>
   <node id="Bern"><coordinates><x>7.45</x><y>46.95</y></coordinates></node>
   <node id="Genf"/><node id="Köln"/><node id="Oslo"/>
  </nodes>
  <links>
   <link><source>Bern</source><target>Genf</target><routingCost>1</routingCost></link>
   <link><source>Genf</source><target>Oslo</target><routingCost>1</routingCost></link>
   <link><source>Oslo</source><target>Köln</target><routingCost>2</routingCost></link>
   <link><source>Köln</source><target>Bern</target><routingCost>4.5</routingCost></link>
  </links>
 </networkStructure>
 <demands>
  <demand><source>Bern</source><target>Köln</target><demandValue>10</demandValue></demand>
  <demand><source>Köln</source><target>Genf</target><demandValue>4</demandValue></demand>
 </demands>
</network>
